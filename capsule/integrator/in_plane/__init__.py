"""The kernel for a capsule whose axis stays in the shear plane."""
