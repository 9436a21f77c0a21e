"""The limit of infinite time: mean rates, mode locking and chaos. See docs/long-time.md.

`rates` is the entry point. `following` integrates each orbit in segments and records where it
crosses a Poincaré section (`sections`). At fixed numbers of crossings, `examining` decides whether
the orbit has settled: on a cycle (`cycles`), or with means that have converged (`means`, which uses
`birkhoff` and `resonances`). Finally `attractors` checks whether rounding chose the attractor.
"""
