"""Every parameter of a sweep, with its symbol, label, unit, default and allowed range.

The checks of a sweep file, the metadata of a store, the labels of plots and the output of
`sweeps parameters` all come from the table `PARAMETERS`. The longer descriptions, which `help`
shows too, are in `capsule._docstrings`.

A physical sweep is in laboratory units. A scaled sweep uses the dimensionless variables of the
paper, Kessler, Finken and Seifert (2009).
"""

import math
import textwrap
from dataclasses import dataclass
from typing import Literal

import numpy as np

from capsule._docstrings import PHYSICS, entries
from sweeps.errors import SweepError

# A parameter belongs to scaled sweeps, to physical ones or to both. Those of the group "peak" steer
# a measure and not the motion, and a "variable" is a name of the user's own.
Group = Literal["scaled", "physical", "both", "peak", "variable"]


@dataclass(frozen=True)
class Parameter:
    """One parameter, or one variable of the user's. Its values are in the SI unit `unit`."""

    name: str
    symbol: str  # for plots, as TeX
    description: str  # a few words, which label it in plots and in the store
    group: Group
    unit: str = "1"
    default: float | None = None
    low: float = -math.inf
    high: float = math.inf
    strict: bool = False  # whether the bounds themselves are excluded
    formula: str = ""  # if the sweep at hand links it to other values

    @property
    def is_run_field(self) -> bool:
        """Whether it is a field of `ScaledRun` or `PhysicalRun`, and so affects the motion."""
        return self.group in ("scaled", "physical", "both")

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

    def check(self, values: np.ndarray) -> None:
        """Refuse values that are not all within the range."""
        for value in (values.min(), values.max()):
            if not self.allows(value):
                in_degrees = self.unit == "rad" and self.allows(math.radians(value))
                raise SweepError(
                    f"{self.name} = {value:g} is out of range; it must be {self.allowed}"
                    + (f' radians. For degrees, write "{value:g} deg"' if in_degrees else "")
                )

    @property
    def attrs(self) -> dict[str, str]:
        """The attributes of its coordinate in the store."""
        linked = {"formula": self.formula} if self.formula else {}
        return {"long_name": self.description, "units": self.unit} | linked


def variable(name: str, unit: str) -> Parameter:
    """Describe a variable, which is a name of the user's own, as a parameter without bounds."""
    return Parameter(name, r"\mathrm{" + name.replace("_", r"\_") + "}", name, "variable", unit)


def _positive(name: str, symbol: str, description: str, unit: str) -> Parameter:
    return Parameter(name, symbol, description, "physical", unit, low=0, strict=True)


_LARGE = 1e8  # beyond this, and below its inverse, rounding errors reach the results
_MAX_ALPHA = 1.57  # just below π/2, where the shape is flat and the equations are singular
_MAX_ANGLE = 1e4  # at the start; the rounding error of such an angle is 1e-12

# fmt: off
PARAMETERS = {p.name: p for p in (
    Parameter("alpha", r"\alpha", "eccentricity", "scaled", "rad", low=0, high=_MAX_ALPHA),
    Parameter("lam", r"\lambda", "shifted viscosity contrast", "scaled",
              low=1 / _LARGE, high=_LARGE),
    Parameter("chi_inv", r"\chi^{-1}", "inverse capillary number", "scaled", low=0, high=_LARGE),
    Parameter("chi_inv1", r"\chi_1^{-1}", "amplitude of the inverse capillary number", "scaled",
              default=0, low=-_LARGE, high=_LARGE),
    Parameter("rho0", r"\rho_0", "mean slope", "scaled", low=-_LARGE, high=_LARGE),
    Parameter("rho1", r"\rho_1", "amplitude of the slope", "scaled",
              default=0, low=-_LARGE, high=_LARGE),
    Parameter("omega", r"\tilde\omega", "scaled modulation frequency", "scaled", default=0, low=0),
    Parameter("sigma_final", r"\Sigma_f", "length of the run", "scaled", "rad", low=0, strict=True),
    Parameter("sigma_transient", r"\Sigma_t", "length of the transient", "scaled", "rad",
              default=0, low=0),
    _positive("a1", "a_1", "long semi-axis in the shear plane", "m"),
    _positive("a2", "a_2", "short semi-axis in the shear plane", "m"),
    _positive("a3", "a_3", "semi-axis along the vorticity", "m"),
    _positive("eta_in", r"\eta^i", "inner viscosity", "Pa s"),
    _positive("eta_out", r"\eta^o", "outer viscosity", "Pa s"),
    Parameter("elastic_energy", "E_0", "elastic energy barrier", "physical", "J", low=0),
    Parameter("shear_modulus", r"\mu_m", "membrane shear modulus", "physical", "Pa", low=0),
    Parameter("membrane_viscosity", r"\eta_m", "membrane viscosity", "physical", "Pa s",
              default=0, low=0),
    _positive("membrane_thickness", "h", "membrane thickness", "m"),
    Parameter("surface_shear_modulus", "G_s", "surface shear modulus", "physical", "N/m", low=0),
    Parameter("surface_viscosity", r"\eta_s", "surface viscosity", "physical", "N s/m", low=0),
    Parameter("shear_rate", r"\dot\gamma_0", "mean shear rate", "physical", "1/s"),
    Parameter("shear_amplitude", r"\dot\gamma_1", "amplitude of the shear rate", "physical", "1/s",
              default=0),
    Parameter("frequency", "f", "modulation frequency", "physical", "Hz", default=0, low=0),
    _positive("duration", "T", "length of the run", "s"),
    Parameter("transient", "T_t", "length of the transient", "physical", "s", default=0, low=0),
    Parameter("phase0", r"\varphi_0", "phase of the modulation", "both", "rad",
              default=0, low=-_MAX_ANGLE, high=_MAX_ANGLE),
    Parameter("theta0", r"\theta_0", "inclination at the start", "both", "rad",
              default=math.pi / 4, low=-_MAX_ANGLE, high=_MAX_ANGLE),
    Parameter("phi0", r"\phi_0", "membrane phase at the start", "both", "rad",
              default=0, low=-_MAX_ANGLE, high=_MAX_ANGLE),
    Parameter("tilt0", r"\mathrm{tilt0}", "tilt out of the shear plane at the start", "both", "rad",
              low=0, high=math.pi / 2),
    Parameter("peak", "p/q", "nominal frequency of the peak", "peak",
              default=1, low=0, strict=True),
    Parameter("threshold", r"\langle\dot\theta\rangle_c", "tumbling rate at a peak's edges", "peak",
              default=0.999, low=0.5, high=1, strict=True),
)}

# Other spellings that can mean only one thing.
ALIASES = {"lambda": "lam", "λ": "lam", "α": "alpha", "ω": "omega", "ρ0": "rho0", "ρ1": "rho1"}
# fmt: on

_HEADINGS = {
    "scaled": "Parameters of a scaled sweep, which uses the paper's dimensionless variables",
    "physical": 'Parameters of a physical sweep. Give SI numbers, or text with units, as in "4 um"',
    "both": "Parameters of both kinds of sweep",
    "peak": 'Parameters of measure = "peak_width"',
}
_LISTING_WIDTH = 80


def listing() -> str:
    """The text that `sweeps parameters` prints: what each parameter means, and may be."""
    documented = entries(PHYSICS)
    lines = []
    for group, heading in _HEADINGS.items():
        lines += ["", heading, ""]
        for p in (p for p in PARAMETERS.values() if p.group == group):
            unit = "" if p.unit == "1" else f" ({p.unit})"
            default = "" if p.default is None else f"; default {p.default:g}"
            lines.append(f"  {p.name}{unit}: {p.allowed}{default}")
            meaning = " ".join(documented[p.name].partition("\n")[2].replace("`", "").split())
            lines.append(textwrap.indent(textwrap.fill(meaning, _LISTING_WIDTH - 6), " " * 6))
    return "\n".join(lines[1:])
