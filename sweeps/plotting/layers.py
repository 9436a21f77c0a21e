"""Gather a result variable and all that is drawn with it into one Dataset of "layers".

A layer is an array over the same grid cells as the variable: the value itself, each theory's
prediction and residual, masks of the cells whose status needs a mark, or the spread over samples.
`lines.py` and `maps.py` draw from layers alone. The name of every layer holds a space, so that it
cannot collide with the name of a user's coordinate.
"""

from typing import Any, Literal, NamedTuple

import numpy as np
import xarray as xr

from capsule.status import FAILURES, Status
from sweeps.analysis.selecting import extent
from sweeps.variables import THEORIES as PREDICTIONS, value_names

VALUE = "the value"
# Of a `Band`, VALUE holds the first variable, and these hold the second and its prediction.
OTHER_EDGE = "other edge"
OTHER_PREDICTION = "other prediction"
BACKGROUND = "the background"  # the paper's tumbling rate between the resonances
WHY_BLANK = "why blank"  # the status of the grid cells that have no value

# Of a mean over samples: the standard deviation, and the ends of the band that shows it.
SPREAD = "the spread"
LOWER = "lower end"
UPPER = "upper end"
KIND = "kind of"  # not a layer, but the dimension along which the shares of the regimes lie

# Masks of grid cells.
SENSITIVE = "is sensitive"
IN_PIECES = "in pieces"
UNCONVERGED = "not converged"
FAILED = "has failed"
PARTIAL = "is partial"  # a mean in which some samples have no value
ABSENT = "is absent"  # a gap that joining results on different grids has made

# The masks of values that are to be taken with care, each with its entry in the legend.
REMARKS = {
    SENSITIVE: "sensitive: one of many nearby orbits",
    IN_PIECES: "the widest of several pieces",
    UNCONVERGED: "not converged",
    PARTIAL: "mean of only the samples that have a value",
}
# These say themselves where the motion is chaotic, so a mark would only cover the answer.
_SHOW_CHAOS = ("lyapunov_exponent", "orbit")

# False draws no theory, True draws each where it applies, and "everywhere" also where it does not.
# "background" draws only the paper's curve between the resonances.
TheoryChoice = bool | Literal["everywhere", "background"]


class Band(NamedTuple):
    """Two variables that are drawn as two lines with the space between them filled."""

    names: tuple[str, str]
    texts: tuple[str, str]  # for the legend
    between: str  # the legend's text for the filled space


_EDGE_TEXTS = ("edge of swinging", "edge of tumbling")
EDGES = Band(("swinging_boundary", "tumbling_boundary"), _EDGE_TEXTS, "intermittent")
TILTS = Band(("tilt_min", "tilt_max"), ("least tilt", "greatest tilt"), "range of the tilt")
BANDS = (EDGES, TILTS)


class TheoryNames(NamedTuple):
    """The names of one theory's variables in the results, and of the layers made from them."""

    label: str
    prefix: str  # of the variable that holds a prediction
    applies: str  # the variable that says where the theory applies
    value: str  # the layer of the prediction
    residual: str  # the layer of the computed value minus the prediction
    fails: str  # the mask of the grid cells whose prediction is drawn although it does not apply


PAPER, REFINED = THEORIES = [
    TheoryNames(label, *variables, f"{label} value", f"{label} residual", f"{label} fails")
    for label, variables in PREDICTIONS.items()
]
PREDICTED = (OTHER_PREDICTION, *(n for t in THEORIES for n in (t.value, t.residual, t.fails)))
MASKS = (ABSENT, FAILED, *REMARKS, *(theory.fails for theory in THEORIES))


def flag_meanings(array: xr.DataArray) -> dict[int, str]:
    """The meaning of each value of a variable such as the regime; empty for plain numbers."""
    names = value_names(array.attrs).items()
    return {value: name.replace("_", " ").replace("quasi ", "quasi-") for value, name in names}


def needed(data: xr.Dataset, name: str, theory: TheoryChoice, band: Band | None) -> list[str]:
    """The variables that the layers of `name` are made from."""
    drawn = list(band.names) if band else [name]
    names = [*drawn, "status"]
    if theory:
        names += [t.prefix + each for t in THEORIES for each in drawn]
        names += [t.applies for t in THEORIES]
        names += ["predicted_background"] if name == "tumbling_rate" else []
    dims = set(data[name].dims)
    return [n for n in dict.fromkeys(names) if n in data.data_vars and set(data[n].dims) <= dims]


def _status_layers(status: xr.DataArray, blank: xr.DataArray, name: str) -> dict[str, xr.DataArray]:
    why_blank = status.where(blank)
    if name in EDGES.names:  # a search has one status, which is good if it found either edge
        other_edge_only = why_blank.isin([Status.OK, Status.SENSITIVE])
        why_blank = why_blank.where(~other_edge_only, Status.NO_BOUNDARY)
    found = {
        WHY_BLANK: why_blank,
        ABSENT: status.isnull(),
        IN_PIECES: status == Status.IN_PIECES,
        UNCONVERGED: status == Status.UNCONVERGED,
        FAILED: status.isin([int(failure) for failure in FAILURES]),
    }
    return found if name in _SHOW_CHAOS else found | {SENSITIVE: status == Status.SENSITIVE}


def layers(data: xr.Dataset, name: str, theory: TheoryChoice, band: Band | None) -> xr.Dataset:
    """Make the layers of the variable `name` from the variables that `needed` lists."""

    def prediction(variable: str, of: TheoryNames) -> xr.DataArray:
        if theory == "everywhere" or of.applies not in data:
            return data[variable]
        return data[variable].where(data[of.applies] == 1)

    value = data[name].astype(float)
    value = value.where(np.isfinite(value))
    found = {VALUE: value}
    blank = value.isnull()
    if band:
        found[OTHER_EDGE] = data[band.names[1]]
        blank = blank & found[OTHER_EDGE].isnull()
        if (other := PAPER.prefix + band.names[1]) in data:
            found[OTHER_PREDICTION] = prediction(other, PAPER)
    if "status" in data and name != "status":
        found |= _status_layers(data.status, blank, name)
    for each in THEORIES:
        if each.prefix + name in data:
            found[each.value] = predicted = prediction(each.prefix + name, each)
            found[each.residual] = value - predicted
            found[each.fails] = (data.get(each.applies, 1) != 1) & predicted.notnull()
    if "predicted_background" in data:
        modulated = data.get("omega", 1) != 0
        found[BACKGROUND] = data.predicted_background.where(modulated)
    return _broadcast(found)


def _broadcast(found: dict[Any, xr.DataArray]) -> xr.Dataset:
    """Give all layers the dimensions and coordinates of the value."""
    sizes = dict(found[VALUE].sizes)
    variables = {name: layer.variable.set_dims(sizes) for name, layer in found.items()}
    return xr.Dataset(variables, found[VALUE].coords)


def _mean(array: xr.DataArray, dim: str) -> xr.DataArray:
    """The mean of the values that exist. Unlike xarray's, it does not warn where there is none."""
    count = array.count(dim)
    return array.sum(dim) / count.where(count > 0)


def averaged(data: xr.Dataset, dim: str, kinds: dict[int, str]) -> xr.Dataset:
    """Reduce layers to their mean and spread along `dim`.

    A variable such as the regime has `kinds` and no mean. It gives the share of each kind instead.
    """
    value = data[VALUE]
    found: dict[Any, Any] = {}
    for name, layer in data.data_vars.items():
        if name in MASKS:
            found[name] = layer.all(dim) if name == ABSENT else layer.any(dim)
        elif name != WHY_BLANK:
            # A prediction for only some of the samples is no prediction for their mean.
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
        least, greatest = extent(value, dim)
        found[SPREAD] = (_mean(value**2, dim) - mean**2).clip(0) ** 0.5
        found[LOWER] = np.maximum(mean - found[SPREAD], least)
        found[UPPER] = np.minimum(mean + found[SPREAD], greatest)
    return _broadcast(found)


def why_blank(arrays: dict[str, np.ndarray]) -> str:
    """Put the layer WHY_BLANK into words for the legend; empty if no grid cell is blank."""
    plain = {Status.PENDING: "not computed yet"}
    plain |= dict.fromkeys((Status.OK, Status.SENSITIVE), "undefined for this motion")
    found = [Status(int(s)) for s in np.unique(arrays.get(WHY_BLANK, [])) if s in list(Status)]
    reasons = dict.fromkeys(plain.get(s, s.name.lower().replace("_", " ")) for s in found)
    return f"no value: {', '.join(reasons)}" if reasons else ""
