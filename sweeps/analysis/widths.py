"""Read the width of a peak off an existing frequency sweep."""

import warnings

import numpy as np
import xarray as xr

from capsule.peaks import DEFAULT_THRESHOLD, denominators
from capsule.scaling import physical_frequency
from sweeps.analysis.datasets import Results, as_dataset, decoding
from sweeps.definition.values import about, number
from sweeps.errors import SweepError, SweepWarning
from sweeps.plan.parameters import PARAMETERS

_COARSE = 0.05  # an uncertainty above this share of the width gets a warning
_NAMES = ("peak_width", "peak_centre", "peak_height", "peak_width_uncertainty")


def _read(
    rate: np.ndarray, x: np.ndarray, nominal: float, reach: float, q: int, slack: float
) -> tuple[float, ...]:
    """The widest stretch near `nominal` that stays at a level m/q, with both edges on the grid."""
    best = (np.nan,) * len(_NAMES)
    for level in np.arange(q + 1) / q:
        # A finite run may overshoot 0 and 1.
        inside = np.abs(np.clip(rate, 0, 1) - level) < slack
        steps = np.diff(inside.astype(int), prepend=0, append=0)
        for first, end in zip(np.flatnonzero(steps > 0), np.flatnonzero(steps < 0), strict=True):
            if first == 0 or end == x.size or np.isnan(rate[[first - 1, end]]).any():
                continue
            low, high = (x[first - 1] + x[first]) / 2, (x[end - 1] + x[end]) / 2
            if low - reach < nominal < high + reach and not high - low <= best[0]:
                spacing = (x[first] - x[first - 1] + x[end] - x[end - 1]) / 2
                best = (high - low, (low + high) / 2, rate[(first + end) // 2], spacing)
    return best


def peak_widths(
    results: Results, *, peak: float | str = 1, threshold: float = DEFAULT_THRESHOLD
) -> xr.Dataset:
    """Width, centre and height of the peak or dip at ω̃ = `peak`, along the frequency axis.

    Each edge is put half-way between two grid points, and `peak_width_uncertainty` bounds the
    error of that. A coarse grid gets a warning; `measure = "peak_width"` needs no grid.
    """
    dataset = as_dataset(results)
    axis = next((dim for dim in ("omega", "frequency") if dim in dataset.dims), None)
    if axis is None or "tumbling_rate" not in dataset:
        raise SweepError(
            "widths are read from tumbling rates along an omega or frequency axis; add one"
        )
    with about("peak"):
        nominal = number("peak", peak)
        q = int(denominators(nominal))
    PARAMETERS["threshold"].check(np.array(threshold))
    dataset = dataset.sortby(axis)
    unit = physical_frequency(1, abs(dataset.shear_rate)) if axis == "frequency" else 1.0
    turns = dataset.duration * unit if axis == "frequency" else dataset.sigma_final / np.pi
    # At p/q the count of N junctions cannot come nearer to m/q than 1/N.
    slack = 1 - threshold if q == 1 else np.maximum(1 - threshold, 1 / turns)
    reach = min(0.05 * nominal, 0.1 / q**2)
    with decoding():
        rate = dataset.tumbling_rate.compute()
    found = xr.apply_ufunc(
        _read,
        *(rate, dataset[axis], nominal * unit, reach * unit, q, slack),
        input_core_dims=[[axis], [axis], [], [], [], []],
        output_core_dims=[[]] * len(_NAMES),
        vectorize=True,
        keep_attrs=False,
    )
    widths = xr.Dataset(dict(zip(_NAMES, found, strict=True)))
    for name in _NAMES:
        widths[name].attrs["units"] = "1" if name == "peak_height" else dataset[axis].units
    coarse = int((~(widths.peak_width_uncertainty <= _COARSE * widths.peak_width)).sum())
    if coarse:
        warnings.warn(
            f"the grid is too coarse, or misses the peak, in {coarse} of {widths.peak_width.size} "
            'spectra; refine it there, or use measure = "peak_width"',
            SweepWarning,
            stacklevel=2,
        )
    return widths
