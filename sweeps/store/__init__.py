"""The store: a Zarr group that holds the definition and the results of one sweep.

docs/store.md describes the format. These terms are used throughout:

- A *chunk* is a block of grid cells. It is computed by one task, and has one file per variable.
- A *key* is the path of a file within the store, such as ``status/c/0/1``.
- A *generation* is one arrangement of the grid cells in chunks. Extending a store writes a new one.
- A *commit marker* is an empty file that is written when a chunk is complete.
- A *build* is a release of this package together with a digest of its source.
- A *job* is one call of `run` or `submit`.

`store.Store` reads a store, and `prepare.prepare` creates or changes one.
"""
