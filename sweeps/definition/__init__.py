"""From what a user writes to a checked `Plan`.

`sweep` is the entry point, and `planning` leads through the steps: `schema` checks the keys,
`naming` sorts the names, `linking` orders the formulas, `gridding` builds the grid, `checking`
refuses what cannot be computed, and `input_warnings` points out likely mistakes. `explanation`
describes the finished plan to the user.
"""
