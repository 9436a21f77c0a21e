"""Reach the files of a store, be it on disk or on an object store."""
