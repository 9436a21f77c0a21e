"""From what a user writes to a checked `Plan`.

`sweep` is the entry point, and `planning` leads through the steps: `schema` checks the keys,
`naming` sorts the names, `scope` reads the formulas, `gridding` builds the grid, and `checking`
refuses what cannot be computed and points out likely mistakes.
"""
