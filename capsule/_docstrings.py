"""Descriptions of parameters that several functions share, so that each is written only once.

In the docstring of a function or class that is decorated with `with_descriptions()`, a line that
holds only ``{name}`` is replaced by the entry of that name. `help` thus shows the whole text.
"""

import inspect
import re
import textwrap
from collections.abc import Callable
from typing import TypeVar

_Documented = TypeVar("_Documented")

PHYSICS = """
alpha : array_like
    Eccentricity α of the cross-section in the shear plane, in radians. It is 0 for a circle and
    approaches π/2 for a flat shape.
lam : array_like
    Shifted viscosity contrast λ, dimensionless. It grows with the viscosity inside the capsule.
chi_inv : array_like
    Inverse capillary number χ⁻¹: the membrane's elastic stress over the viscous stress of the
    flow. In modulated shear it is the mean value.
chi_inv1 : array_like, default 0
    Amplitude of the modulation of χ⁻¹.
rho0 : array_like
    Mean of the slope ρ, which is defined by χ⁻¹ = 1 + (ρ − 1)λ/2. A nearly round capsule in
    steady shear swings for ρ < 0 and tumbles for ρ > 0.
rho1 : array_like, default 0
    Amplitude of the modulation of the slope ρ.
omega : array_like
    Scaled frequency ω̃ of the modulation: its angular frequency over the mean shear rate.
sigma_final : array_like
    Length of the run, as the advance of the angle Σ in radians. It equals half the strain, and
    one turn of the capsule or of its membrane takes about π.
sigma_transient : array_like, default 0
    The first part of the run, which is left out of all results, in the unit of `sigma_final`.
clock : {"time", "tracer"}, default "time"
    What drives the modulation. With "time" it is laboratory time, as in a rheometer. With "tracer"
    it is the capsule's own angle Σ, as in the paper's theory.
a1 : array_like
    Long semi-axis in the shear plane, in m.
a2 : array_like
    Short semi-axis in the shear plane, in m.
a3 : array_like
    Semi-axis along the vorticity, in m.
eta_in : array_like
    Viscosity of the fluid inside the capsule, in Pa s.
eta_out : array_like
    Viscosity of the fluid around the capsule, in Pa s.
elastic_energy : array_like, optional
    Elastic energy barrier E₀ that the membrane crosses as it tank-treads, in J. Give exactly one
    of `elastic_energy`, `shear_modulus` and `surface_shear_modulus`. Zero means no shape memory.
shear_modulus : array_like, optional
    Three-dimensional shear modulus of the membrane, in Pa. It needs `membrane_thickness`.
membrane_viscosity : array_like, default 0
    Three-dimensional viscosity of the membrane, in Pa s. It needs `membrane_thickness`.
membrane_thickness : array_like, optional
    Thickness of the membrane, in m.
surface_shear_modulus : array_like, optional
    Two-dimensional shear modulus of the membrane, in N/m. It is not `shear_modulus` times the
    thickness: see `capsule.geometry.surface_factor`.
surface_viscosity : array_like, optional
    Two-dimensional viscosity of the membrane, in N s/m, in place of `membrane_viscosity`.
shear_rate : array_like
    Shear rate, in 1/s. In modulated shear it is the mean value.
shear_amplitude : array_like, default 0
    Amplitude of the modulation of the shear rate, in 1/s.
frequency : array_like, default 0
    Frequency of the modulation, in Hz.
duration : array_like
    Length of the run, in s.
transient : array_like, default 0
    The first part of the run, which is left out of all results, in s.
phase0 : array_like, default 0
    Phase of the modulation, in radians. The waveform has the period π in it.
theta0 : array_like, default π/4
    Inclination θ of the long axis against the flow at the start, in radians.
phi0 : array_like, default 0
    Phase φ of the membrane at the start, in radians. At 0 the membrane is at its lowest energy.
tilt0 : array_like, optional
    Angle between the symmetry axis of a spheroid and the shear plane at the start, from 0 to π/2
    radians. Giving it frees the axis. Without it the axis is held in the shear plane.
waveform : Waveform, default a cosine
    Shape of the periodic modulation.
model : {"full", "quasi_spherical"}, default "full"
    The full reduced model, or its limit α = 0 for a nearly round capsule.
tolerance : float, default 1e-7
    Error aimed at in one step of the integrator, in radians, from 1e-13 to 1e-3.
max_steps : int, default 10**10
    Number of steps after which the integration of a grid cell is given up.
peak : array_like, default 1
    Which resonance is meant, by its nominal scaled frequency p/q: 1 is the main one.
threshold : array_like, default 0.999
    Share of the turns that must be tumbles for a frequency to belong to the peak.
run : ScaledRun or PhysicalRun
    The capsule, the flow and the length of the run. Each element of its arrays is one grid cell,
    and the results have the shape `run.shape`.
"""


def entries(table: str) -> dict[str, str]:
    """Split the text of a NumPy-style Parameters section into its entries, by parameter name."""
    found = re.finditer(r"^(\w+) : .*(?:\n +.*)*", inspect.cleandoc(table), re.MULTILINE)
    return {entry[1]: entry[0] for entry in found}


_PHYSICS_ENTRIES = entries(PHYSICS)


def with_descriptions(*tables: str) -> Callable[[_Documented], _Documented]:
    """Make a decorator that fills in the ``{name}`` lines of a docstring.

    The entries come from `PHYSICS` and from any further `tables` of the same form. A later table
    takes precedence.
    """
    known = _PHYSICS_ENTRIES | {k: v for table in tables for k, v in entries(table).items()}

    def fill_in(documented: _Documented) -> _Documented:
        if documented.__doc__:  # Python drops all docstrings when it runs with -OO.
            documented.__doc__ = re.sub(
                r"^( *)\{(\w+)\}$",
                lambda line: textwrap.indent(known[line[2]], line[1]),
                documented.__doc__,
                flags=re.MULTILINE,
            )
        return documented

    return fill_in
