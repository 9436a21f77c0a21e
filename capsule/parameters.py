"""Declare each parameter once: its name, symbol, unit, default, range and meaning.

The fields of the runs, the text of `help`, the checks of a sweep file, the metadata of a store and
the labels of plots all follow from these declarations. A parameter that only one model has is
declared in that model's file.
"""

import math
import re
import textwrap
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

import numpy as np

# A parameter belongs to scaled runs, to physical ones or to both. Those of the group "peak" steer
# a search and not the motion, and a "variable" is a name that a sweep gives to a value.
Group = Literal["scaled", "physical", "both", "peak", "variable"]
Number = Any  # a float or anything array-like, held as a float array

_HELP_WIDTH = 92


def _help_entry(heading: str, meaning: str) -> str:
    return heading + "\n" + textwrap.indent(textwrap.fill(meaning, _HELP_WIDTH), "    ")


@dataclass(frozen=True)
class Parameter:
    """One parameter. Its values are in the SI unit `unit`."""

    name: str
    symbol: str  # for plots, as TeX
    description: str  # a few words, which label it in plots and in the store
    group: Group
    unit: str = "1"
    default: float | None = None
    low: float = -math.inf
    high: float = math.inf
    strict: bool = False  # whether the bounds themselves are excluded
    optional: bool = False  # whether it may be left out although it has no default
    meaning: str = ""  # whole sentences, for `help`

    @property
    def allowed(self) -> str:
        """The range, in words."""
        low = f"{'above' if self.strict else 'at least'} {self.low:g}"
        high = f"{'below' if self.strict else 'at most'} {self.high:g}"
        bounds = [text for text, x in ((low, self.low), (high, self.high)) if math.isfinite(x)]
        return " and ".join(bounds) or "any number"

    def allows(self, values: np.ndarray | float) -> np.ndarray:
        """Whether each value is finite and within the range."""
        below = np.less if self.strict else np.less_equal
        return np.isfinite(values) & below(self.low, values) & below(values, self.high)

    @property
    def help(self) -> str:
        """Its entry in a NumPy-style docstring."""
        note = ", optional" if self.optional else ""
        if self.default is not None:
            note = ", default " + ("π/4" if self.default == math.pi / 4 else f"{self.default:g}")
        return _help_entry(f"{self.name} : array_like{note}", self.meaning)


class Result(NamedTuple):
    """One result of an integration. In a scaled run, τ takes the place of seconds in its unit."""

    name: str
    description: str  # a few words, which label it in plots and in the store
    unit: str
    meaning: str  # whole sentences, for `help`

    @property
    def help(self) -> str:
        """Its entry in a NumPy-style docstring."""
        return _help_entry(f"{self.name} : ndarray", self.meaning)


def with_help(declared: Iterable[Parameter | Result]) -> Callable[[Any], Any]:
    """Make a decorator that puts declarations in place of a docstring's line ``{declared}``."""
    entries = "\n".join(item.help for item in declared)

    def fill_in(kind: Any) -> Any:
        line = re.compile(r"^( *)\{declared\}$", re.MULTILINE)
        kind.__doc__ = line.sub(
            lambda found: textwrap.indent(entries, found[1]), kind.__doc__ or ""
        )
        return kind

    return fill_in


def with_fields(declared: Sequence[Parameter | Result], **options: Any) -> Callable[[Any], Any]:
    """Make a decorator that gives a class, before it becomes a dataclass, the declared fields.

    A field that the class spells out, for the sake of type checkers, is left as it is. `options`
    go to `dataclasses.field`. The docstring is filled in as by `with_help`.
    """

    def add(kind: Any) -> Any:
        present = {name for base in kind.__mro__ for name in getattr(base, "__annotations__", ())}
        for name in (item.name for item in declared if item.name not in present):
            kind.__annotations__[name] = Number
            setattr(kind, name, field(kw_only=True, **options))
        return with_help(declared)(kind)

    return add


_LARGE = 1e8  # beyond this, and below its inverse, rounding errors reach the results
_NEARLY_FLAT = 1.57  # α just below π/2, where the equations are singular
_MAX_ANGLE = 1e4  # at the start; the rounding error of such an angle is 1e-12

_POSITIVE: Any = {"low": 0, "strict": True}
_MODERATE: Any = {"low": -_LARGE, "high": _LARGE}
_ANGLE: Any = {"unit": "rad", "low": -_MAX_ANGLE, "high": _MAX_ANGLE}
_MEMBRANE: Any = {"low": 0, "optional": True}

# fmt: off
PARAMETERS = (
    Parameter("alpha", r"\alpha", "eccentricity", "scaled", "rad", low=0, high=_NEARLY_FLAT,
        meaning="Eccentricity α of the cross-section in the shear plane, in radians. It is 0 for a "
        "circle and approaches π/2 for a flat shape."),
    Parameter("lam", r"\lambda", "shifted viscosity contrast", "scaled", low=1 / _LARGE,
        high=_LARGE, meaning="Shifted viscosity contrast λ, dimensionless. It grows with the "
        "viscosity inside the capsule."),
    Parameter("chi_inv", r"\chi^{-1}", "inverse capillary number", "scaled", low=0, high=_LARGE,
        meaning="Inverse capillary number χ⁻¹: the membrane's elastic stress over the viscous "
        "stress of the flow. In modulated shear it is the mean value."),
    Parameter("chi_inv1", r"\chi_1^{-1}", "amplitude of the inverse capillary number", "scaled",
        default=0, **_MODERATE, meaning="Amplitude of the modulation of χ⁻¹."),
    Parameter("rho0", r"\rho_0", "mean slope", "scaled", **_MODERATE,
        meaning="Mean of the slope ρ, which is defined by χ⁻¹ = 1 + (ρ − 1)λ/2. A nearly round "
        "capsule in steady shear swings for ρ < 0 and tumbles for ρ > 0."),
    Parameter("rho1", r"\rho_1", "amplitude of the slope", "scaled", default=0, **_MODERATE,
        meaning="Amplitude of the modulation of the slope ρ."),
    Parameter("omega", r"\tilde\omega", "scaled modulation frequency", "scaled", default=0, low=0,
        meaning="Scaled frequency ω̃ of the modulation: its angular frequency over the mean shear "
        "rate."),
    Parameter("sigma_final", r"\Sigma_f", "length of the run", "scaled", "rad", **_POSITIVE,
        meaning="Length of the run, as the advance of the angle Σ in radians. It equals half the "
        "strain, and one turn of the capsule or of its membrane takes about π."),
    Parameter("sigma_transient", r"\Sigma_t", "length of the transient", "scaled", "rad",
        default=0, low=0, meaning="The first part of the run, which is left out of all results, "
        "in the unit of `sigma_final`."),
    Parameter("a1", "a_1", "long semi-axis in the shear plane", "physical", "m", **_POSITIVE,
        meaning="Long semi-axis in the shear plane, in m."),
    Parameter("a2", "a_2", "short semi-axis in the shear plane", "physical", "m", **_POSITIVE,
        meaning="Short semi-axis in the shear plane, in m."),
    Parameter("a3", "a_3", "semi-axis along the vorticity", "physical", "m", **_POSITIVE,
        meaning="Semi-axis along the vorticity, in m."),
    Parameter("eta_in", r"\eta^i", "inner viscosity", "physical", "Pa s", **_POSITIVE,
        meaning="Viscosity of the fluid inside the capsule, in Pa s."),
    Parameter("eta_out", r"\eta^o", "outer viscosity", "physical", "Pa s", **_POSITIVE,
        meaning="Viscosity of the fluid around the capsule, in Pa s."),
    Parameter("elastic_energy", "E_0", "elastic energy barrier", "physical", "J", **_MEMBRANE,
        meaning="Elastic energy barrier E₀ that the membrane crosses as it tank-treads, in J. Give "
        "exactly one of `elastic_energy`, `shear_modulus` and `surface_shear_modulus`. Zero means "
        "no shape memory."),
    Parameter("shear_modulus", r"\mu_m", "membrane shear modulus", "physical", "Pa", **_MEMBRANE,
        meaning="Three-dimensional shear modulus of the membrane, in Pa. It needs "
        "`membrane_thickness`."),
    Parameter("membrane_viscosity", r"\eta_m", "membrane viscosity", "physical", "Pa s", default=0,
        low=0, meaning="Three-dimensional viscosity of the membrane, in Pa s. It needs "
        "`membrane_thickness`."),
    Parameter("membrane_thickness", "h", "membrane thickness", "physical", "m", **_POSITIVE,
        optional=True, meaning="Thickness of the membrane, in m."),
    Parameter("surface_shear_modulus", "G_s", "surface shear modulus", "physical", "N/m",
        **_MEMBRANE, meaning="Two-dimensional shear modulus of the membrane, in N/m. It is not "
        "`shear_modulus` times the thickness: see `capsule.geometry.surface_factor`."),
    Parameter("surface_viscosity", r"\eta_s", "surface viscosity", "physical", "N s/m",
        **_MEMBRANE, meaning="Two-dimensional viscosity of the membrane, in N s/m, in place of "
        "`membrane_viscosity`."),
    Parameter("shear_rate", r"\dot\gamma_0", "mean shear rate", "physical", "1/s",
        meaning="Shear rate, in 1/s. In modulated shear it is the mean value."),
    Parameter("shear_amplitude", r"\dot\gamma_1", "amplitude of the shear rate", "physical", "1/s",
        default=0, meaning="Amplitude of the modulation of the shear rate, in 1/s."),
    Parameter("frequency", "f", "modulation frequency", "physical", "Hz", default=0, low=0,
        meaning="Frequency of the modulation, in Hz."),
    Parameter("duration", "T", "length of the run", "physical", "s", **_POSITIVE,
        meaning="Length of the run, in s."),
    Parameter("transient", "T_t", "length of the transient", "physical", "s", default=0, low=0,
        meaning="The first part of the run, which is left out of all results, in s."),
    Parameter("phase0", r"\varphi_0", "phase of the modulation", "both", default=0, **_ANGLE,
        meaning="Phase of the modulation, in radians. The waveform has the period π in it."),
    Parameter("theta0", r"\theta_0", "inclination at the start", "both", default=math.pi / 4,
        **_ANGLE, meaning="Inclination θ of the long axis against the flow at the start, in "
        "radians."),
    Parameter("phi0", r"\phi_0", "membrane phase at the start", "both", default=0, **_ANGLE,
        meaning="Phase φ of the membrane at the start, in radians. At 0 the membrane is at its "
        "lowest energy."),
    Parameter("peak", "p/q", "nominal frequency of the peak", "peak", default=1, **_POSITIVE,
        meaning="Which resonance is meant, by its nominal scaled frequency p/q: 1 is the main "
        "one."),
    Parameter("threshold", r"\langle\dot\theta\rangle_c", "tumbling rate at a peak's edges", "peak",
        default=0.999, low=0.5, high=1, strict=True, meaning="Share of the turns that must be "
        "tumbles for a frequency to belong to the peak."),
)
# A run has no such field. A sweep turns it into the shear rate.
SHEAR_STRESS = Parameter("shear_stress", r"\tau_0", "mean shear stress", "physical", "Pa",
    meaning="The mean shear rate times `eta_out`, in Pa. Give it in place of `shear_rate`.")
# fmt: on
