"""The description of a stored result, and the results that several measures share."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field, replace
from enum import IntEnum
from typing import Any

import numpy as np

from capsule.status import IN_PLANE_STATUSES, Status

Arrays = dict[str, np.ndarray]  # by the name of a parameter or a result

# For each theory, the prefix of its predictions and the variable that says where it applies.
PAPER, REFINED = "paper's theory", "refined theory"
THEORIES = {PAPER: ("predicted_", "theory_applies"), REFINED: ("refined_", "refined_applies")}


@dataclass(frozen=True)
class Variable:
    """One result of a measure, which the store holds as an array over the grid.

    Parameters
    ----------
    name : str
        Its name in the store and in the Dataset.
    description : str
        A few words for the labels of plots. They are stored as the attribute ``long_name``.
    unit : str, default "1"
        Its SI unit, or "1" for a pure number.
    dtype : str, default "float64"
        The NumPy type of its array.
    fill : scalar, default NaN
        The value that a grid cell has until it is computed.
    extra : dict, optional
        Further attributes to store with it.
    coordinate : bool, default False
        Whether xarray shows it as a coordinate, although it is written like a result.
    """

    name: str
    description: str
    unit: str = "1"
    dtype: str = "float64"
    fill: Any = np.nan
    extra: dict[str, Any] = field(default_factory=dict)
    coordinate: bool = False

    @property
    def attrs(self) -> dict[str, Any]:
        """The attributes of its array, named as in the CF conventions that xarray follows."""
        return {"long_name": self.description, "units": self.unit, **self.extra}

    def blank(self, shape: tuple[int, ...]) -> np.ndarray:
        """Make an array in which no grid cell is computed yet.

        Parameters
        ----------
        shape : tuple of int
            The shape of the array.

        Returns
        -------
        ndarray
            An array that holds `fill` throughout.
        """
        return np.full(shape, self.fill, self.dtype)

    @property
    def predicted(self) -> "Variable":
        """The variable that holds the paper's prediction of this one."""
        return replace(
            self, name=f"predicted_{self.name}", description=f"predicted {self.description}"
        )

    @property
    def residual(self) -> "Variable":
        """The variable that holds this one minus its prediction."""
        description = f"computed minus predicted {self.description}"
        return Variable(f"{self.name}_residual", description, self.unit)


def flags(members: Iterable[IntEnum]) -> dict[str, Any]:
    """The CF attributes that name the values of a variable, which are members of an enumeration."""
    meanings = {member.value: member.name.lower() for member in members}
    return {"flag_values": list(meanings), "flag_meanings": " ".join(meanings.values())}


def value_names(attrs: Mapping[Any, Any]) -> dict[int, str]:
    """Read the attributes that `flags` writes. The result is empty for a plain number."""
    meanings = attrs.get("flag_meanings", "").split()
    return dict(zip(map(int, attrs.get("flag_values", ())), meanings, strict=False))


def status_variable(possible: Collection[Status]) -> Variable:
    """The variable ``status``, for a model in which these statuses can occur."""
    comment = "\n".join(f"{status.name.lower()}: {status.explanation}" for status in possible)
    extra = flags(possible) | {"comment": comment}
    fill = Status.PENDING.value
    return Variable("status", "outcome of the cell", dtype="uint8", fill=fill, extra=extra)


STATUS = status_variable(IN_PLANE_STATUSES)
THEORY_APPLIES = Variable(
    "theory_applies", "whether the asymptotic theory should hold", dtype="bool", fill=False
)
COMPUTED_BY = Variable(
    "computed_by", "build that computed the cell", dtype="int16", fill=-1, extra={"_FillValue": -1}
)
INTEGRATIONS = Variable("integrations", "integrations that the search took")
