"""Create, extend, upgrade and repair a store. `prepare` is the way in."""
