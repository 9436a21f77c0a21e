"""Read a shear history from the file of a rheometer. `table` is the way in."""
