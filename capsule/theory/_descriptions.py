"""Descriptions of the parameters that several functions of the theory share.

They are filled into the docstrings by `capsule._docstrings.with_descriptions`.
"""

from capsule._docstrings import PHYSICS, entries

THEORY = f"""
sigma : array_like
    The angle Σ = −(θ + φ + π/4), in radians. Junctions lie at the multiples of π.
sigma_start : array_like, default −π/2
    The angle Σ at the start, in radians.
rho : array_like
    The constant slope ρ, which is defined by χ⁻¹ = 1 + (ρ − 1)λ/2.
k : array_like of int
    Number of the junction, which lies at Σ = kπ.
{entries(PHYSICS)["omega"].replace("array_like", "array_like, default 0")}
"""

# For the functions that describe a modulation, and so have no default for these two.
MODULATION = "\n".join(
    entries(PHYSICS)[name].replace(", default 0", "") for name in ("rho1", "omega")
)

SLOPE_FUNCTION = """
rho : callable
    The slope ρ as a function of Σ. It must accept arrays, and may have kinks and jumps.
"""
