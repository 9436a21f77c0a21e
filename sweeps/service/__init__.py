"""Start, watch and stop the work on a sweep.

`running` prepares a store and hands out its chunks, and `tasks` is what a worker does with one.
`job` and `liveness` report on a job from its store alone, so they work in any process.
The package `sweeps.store` defines the terms.
"""
