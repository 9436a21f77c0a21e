"""The parameters as a sweep sees them: those that `capsule` declares, and the user's variables."""

import math
import textwrap
from dataclasses import dataclass

import numpy as np

from capsule import parameters
from capsule.models import MODEL_PARAMETERS
from sweeps.errors import SweepError, unknown


@dataclass(frozen=True)
class Parameter(parameters.Parameter):
    """One parameter, or one variable of the user's."""

    formula: str = ""  # if the sweep at hand links it to other values

    @property
    def is_run_field(self) -> bool:
        """Whether it sets a field of `ScaledRun` or `PhysicalRun`, and so affects the motion."""
        return self.group in ("scaled", "physical", "both")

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


_DECLARED = (*parameters.PARAMETERS, parameters.SHEAR_STRESS, *MODEL_PARAMETERS)
PARAMETERS = {p.name: Parameter(**vars(p)) for p in _DECLARED}

# Other spellings that can mean only one thing.
ALIASES = {"lambda": "lam", "λ": "lam", "α": "alpha", "ω": "omega", "ρ0": "rho0", "ρ1": "rho1"}

HEADINGS = {
    "scaled": "Parameters of a scaled sweep, which uses the paper's dimensionless variables",
    "physical": 'Parameters of a physical sweep. Give SI numbers, or text with units, as in "4 um"',
    "both": "Parameters of both kinds of sweep",
    "peak": 'Parameters of measure = "peak_width"',
}
_LISTING_WIDTH = 80


def _entry(p: Parameter) -> str:
    unit = "" if p.unit == "1" else f" ({p.unit})"
    default = "" if p.default is None else f"; default {p.default:g}"
    meaning = textwrap.fill(p.meaning.replace("`", ""), _LISTING_WIDTH - 6)
    return f"  {p.name}{unit}: {p.allowed}{default}\n{textwrap.indent(meaning, ' ' * 6)}"


def listing(name: str | None = None) -> str:
    """The text that `sweeps parameters` prints: what one parameter means and may be, or each."""
    if name and (name := ALIASES.get(name, name)) not in PARAMETERS:
        raise SweepError(unknown("parameter", name, PARAMETERS))
    lines = []
    for group, heading in HEADINGS.items():
        chosen = [p for p in PARAMETERS.values() if p.group == group and name in (None, p.name)]
        lines += ["", heading, "", *map(_entry, chosen)] if chosen else []
    return "\n".join(lines[1:])
