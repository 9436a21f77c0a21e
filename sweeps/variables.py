"""Result variables: what one is, and those that every measure has."""

from dataclasses import dataclass, field, replace
from enum import IntEnum
from typing import Any

import numpy as np

from capsule.status import Status

Arrays = dict[str, np.ndarray]


@dataclass(frozen=True)
class Variable:
    name: str
    description: str
    unit: str = "1"
    dtype: str = "float64"
    fill: Any = np.nan  # what a cell reads until it is computed
    extra: dict[str, Any] = field(default_factory=dict)
    coordinate: bool = False  # written like a result, but xarray shows it as a coordinate

    @property
    def attrs(self) -> dict[str, Any]:
        return {"long_name": self.description, "units": self.unit, **self.extra}

    def blank(self, shape: tuple[int, ...]) -> np.ndarray:
        return np.full(shape, self.fill, self.dtype)

    @property
    def predicted(self) -> "Variable":
        return replace(
            self, name=f"predicted_{self.name}", description=f"predicted {self.description}"
        )

    @property
    def residual(self) -> "Variable":
        description = f"measured minus predicted {self.description}"
        return Variable(f"{self.name}_residual", description, self.unit)


def flags(kind: type[IntEnum]) -> dict[str, Any]:
    """The CF attributes of a variable whose values are members of `kind`."""
    return {
        "flag_values": [member.value for member in kind],
        "flag_meanings": " ".join(member.name.lower() for member in kind),
    }


STATUS = Variable(
    "status",
    "outcome of the cell",
    dtype="uint8",
    fill=Status.PENDING.value,
    extra=flags(Status)
    | {"comment": "\n".join(f"{s.name.lower()}: {s.explanation}" for s in Status)},
)
THEORY_APPLIES = Variable(
    "theory_applies", "whether the asymptotic theory should hold", dtype="bool", fill=False
)
COMPUTED_BY = Variable(
    "computed_by", "build that computed the cell", dtype="int16", fill=-1, extra={"_FillValue": -1}
)
INTEGRATIONS = Variable("integrations", "integrations that the search took")
