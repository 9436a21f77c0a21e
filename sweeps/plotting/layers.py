"""A variable with all that is drawn beside it: predictions, remarks and the spread of samples.

The names of layers hold a space, so that no coordinate can have one of them.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from capsule.status import FAILURES, Status
from sweeps.analysis.selecting import extent

VALUE = "the value"
OTHER_EDGE, OTHER_PREDICTION = "other edge", "other prediction"
BACKGROUND = "the background"
SPREAD, LOWER, UPPER = "the spread", "lower end", "upper end"
WHY_BLANK = "why blank"  # the status of cells without a value
SENSITIVE, FAILED, PARTIAL = "is sensitive", "has failed", "is partial"
IN_PIECES, UNCONVERGED = "in pieces", "not converged"
ABSENT = "is absent"  # a gap that joining results on different grids has made
KIND = "kind of"  # the dimension of shares

EDGES = ("swinging_boundary", "tumbling_boundary")


@dataclass(frozen=True)
class Theory:
    label: str
    prefix: str
    applies: str

    @property
    def value(self) -> str:
        return f"{self.label} value"

    @property
    def residual(self) -> str:
        return f"{self.label} residual"

    @property
    def fails(self) -> str:
        return f"{self.label} fails"


THEORIES = (
    Theory("paper's theory", "predicted_", "theory_applies"),
    Theory("refined theory", "refined_", "refined_applies"),
)
# The masks of values that are to be taken with care, each with its words and its marker.
REMARKS = {
    SENSITIVE: ("sensitive: one of many nearby orbits", "o"),
    IN_PIECES: ("the widest of several pieces", "D"),
    UNCONVERGED: ("not converged", "^"),
    PARTIAL: ("mean of only those that have a value", "s"),
}
MASKS = (ABSENT, FAILED, *REMARKS, *(theory.fails for theory in THEORIES))


def flags(array: xr.DataArray) -> dict[int, str]:
    """The meaning of each value of a variable such as the regime."""
    meanings = array.attrs.get("flag_meanings", "").split()
    words = (meaning.replace("_", " ") for meaning in meanings)
    return dict(zip(map(int, array.attrs.get("flag_values", [])), words, strict=False))


def needed(data: xr.Dataset, name: str, theory: bool) -> list[str]:
    """The variables that the layers of `name` are made from."""
    names = [name, "status", *(EDGES if name in EDGES else ())]
    if theory:
        names += [n for t in THEORIES for n in (t.prefix + name, t.applies)]
        names += ["predicted_background"] if name == "tumbling_rate" else []
        names += [f"predicted_{EDGES[1]}"] if name == EDGES[0] else []
    dims = set(data[name].dims)
    return [n for n in dict.fromkeys(names) if n in data.data_vars and set(data[n].dims) <= dims]


def layers(data: xr.Dataset, name: str, *, both_edges: bool = False) -> xr.Dataset:
    """The layers of a variable, from those that `needed` names."""
    value = data[name].astype(float)
    value = value.where(np.isfinite(value))
    found, blank = {VALUE: value}, value.isnull()
    if both_edges:
        found[OTHER_EDGE] = data[EDGES[1]]
        blank = blank & data[EDGES[1]].isnull()
        if f"predicted_{EDGES[1]}" in data:
            found[OTHER_PREDICTION] = data[f"predicted_{EDGES[1]}"]
    if "status" in data and name != "status":
        found[WHY_BLANK] = data.status.where(blank)
        if name in EDGES:  # the status is that of both edges
            lone = found[WHY_BLANK].isin([Status.OK, Status.SENSITIVE])
            found[WHY_BLANK] = found[WHY_BLANK].where(~lone, Status.NO_BOUNDARY)
        found[ABSENT] = data.status.isnull()
        found[SENSITIVE] = data.status == Status.SENSITIVE
        found[IN_PIECES] = data.status == Status.IN_PIECES
        found[UNCONVERGED] = data.status == Status.UNCONVERGED
        found[FAILED] = data.status.isin([int(status) for status in FAILURES])
    for theory in THEORIES:
        if theory.prefix + name in data:
            predicted = data[theory.prefix + name]
            found[theory.value], found[theory.residual] = predicted, value - predicted
            found[theory.fails] = (data.get(theory.applies, 1) != 1) & predicted.notnull()
    if "predicted_background" in data:
        found[BACKGROUND] = data.predicted_background.where(data.get("omega", 1) != 0)
    sizes = dict(value.sizes)
    return xr.Dataset({k: v.variable.set_dims(sizes) for k, v in found.items()}, value.coords)


def _mean(array: xr.DataArray, dim: str) -> xr.DataArray:
    count = array.count(dim)
    return array.sum(dim) / count.where(count > 0)


def averaged(data: xr.Dataset, dim: str, kinds: dict[int, str]) -> xr.Dataset:
    """The mean and spread along `dim` or, of a variable that has `kinds`, the share of each."""
    value = data[VALUE]
    found: dict[Any, Any] = {}
    for name, layer in data.data_vars.items():
        if name in MASKS:
            found[name] = layer.all(dim) if name == ABSENT else layer.any(dim)
        elif name != WHY_BLANK:
            # A prediction for only some of the samples is none for their mean.
            found[name] = _mean(layer, dim).where(layer.count(dim) >= value.count(dim))
    mean = found[VALUE]
    found[PARTIAL] = value.isnull().any(dim) & mean.notnull()
    if WHY_BLANK in data:
        found[WHY_BLANK] = extent(data[WHY_BLANK], dim)[1].where(mean.isnull())
    if kinds:
        shares = [_mean((value == kind).where(value.notnull()), dim) for kind in kinds]
        found[VALUE] = xr.concat(shares, KIND, coords="minimal", compat="override")
        found[VALUE] = found[VALUE].assign_coords({KIND: list(kinds.values())})
    else:
        spread, (low, high) = (_mean(value**2, dim) - mean**2).clip(0) ** 0.5, extent(value, dim)
        found[SPREAD] = spread
        found[LOWER], found[UPPER] = np.maximum(mean - spread, low), np.minimum(mean + spread, high)
    sizes = dict(found[VALUE].sizes)
    return xr.Dataset(
        {k: v.variable.set_dims(sizes) for k, v in found.items()}, found[VALUE].coords
    )


def why_blank(statuses: np.ndarray) -> str:
    """Words for the values of the layer WHY_BLANK; empty if no cell is blank."""
    plain = {Status.PENDING: "not computed yet"}
    plain |= dict.fromkeys((Status.OK, Status.SENSITIVE), "undefined for this motion")
    found = [Status(int(s)) for s in np.unique(statuses) if s in list(Status)]
    return ", ".join(dict.fromkeys(plain.get(s, s.name.lower().replace("_", " ")) for s in found))
