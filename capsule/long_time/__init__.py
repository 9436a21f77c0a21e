"""The limit of infinite time: mean rates, mode locking and chaos. See docs/long-time.md.

`rates` is the entry point. `following` integrates each orbit in segments and records where it
crosses a Poincaré section (`sections`): once in each period of the forcing, or once in each turn of
the capsule. At fixed numbers of crossings, `examining` decides whether the orbit has settled: on a
cycle, or with means that have converged (`means`, which uses `birkhoff` and `resonances`). The
results of a grid cell are kept in a LIMIT record (`records`).
"""
