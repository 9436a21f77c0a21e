"""The compiled integrator. `records` states the system, and `driver` is the way in."""
