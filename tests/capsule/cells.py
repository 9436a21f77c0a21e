"""Capsules that the reference equations can take as they are."""

# The membrane's viscosity is part of the inner one here, and its elasticity is an energy.
PLAIN_RED_CELL = {"a1": 4e-6, "a2": 1.5e-6, "a3": 4e-6, "eta_in": 0.055, "eta_out": 0.034}
PLAIN_RED_CELL |= {"elastic_energy": 2.6e-17}
