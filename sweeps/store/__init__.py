"""The Zarr store of a sweep. docs/results.md describes the format."""
