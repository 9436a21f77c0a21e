"""Read the width of a peak off an existing frequency sweep."""

import warnings
from typing import Any

import numpy as np
import xarray as xr

from capsule import Regime, Status
from capsule.scaling import physical_frequency
from capsule.searches import plateaus
from capsule.searches.peaks import DEFAULT_THRESHOLD, denominators
from sweeps.analysis.datasets import Results, as_dataset, decoding
from sweeps.definition.values import about, number
from sweeps.errors import SweepError, SweepWarning
from sweeps.plan.parameters import PARAMETERS
from sweeps.variables import STATUS

_COARSE = 0.05  # an uncertainty above this share of the width gets a warning
_NAMES = ("peak_width", "peak_centre", "peak_height", "peak_width_uncertainty", "status")
_ENDLESS = 1e5  # turns that stand for a long-time limit


def _read(*columns: np.ndarray, q: Any, slack: Any) -> tuple[float, ...]:
    """The plateau of one spectrum, if it has both edges on the grid."""
    order = np.argsort(columns[0])[: np.isfinite(columns[0]).sum()]
    x, tumbles, turns, slip, ripple, rate, status = (column[order] for column in columns)
    spectrum = plateaus.Spectrum(x, tumbles, turns, slip)
    found = x.size and plateaus.find_plateau(spectrum, q, slack, np.fmax.reduce(ripple))
    chaotic = status == Status.SENSITIVE
    if not found or found.first == 0 or found.last + 1 == x.size:
        remark = Status.SENSITIVE if chaotic[np.abs(slip) < 1].any() else Status.NO_PEAK
        return (np.nan,) * 4 + (remark,)
    first, last = found.first, found.last
    if np.isnan(rate[[first - 1, last + 1]]).any():
        return (np.nan,) * 4 + (status[first - 1 if np.isnan(rate[first - 1]) else last + 1],)
    low, high = x[first - 1 : first + 1], x[last : last + 2]
    centre = (low.mean() + high.mean()) / 2
    middle = np.argmin(np.abs(x - centre))
    remark = Status.IN_PIECES if found.pieces > 1 else Status.OK
    if chaotic[middle] or (found.pieces > 1 and chaotic[[first, last]].any()):
        remark = Status.SENSITIVE
    return high.mean() - low.mean(), centre, rate[middle], (np.ptp(low) + np.ptp(high)) / 2, remark


def _axis(dataset: xr.Dataset) -> tuple[xr.DataArray, Any]:
    """The frequency, and the dimension that changes it. It may be linked to another parameter."""
    frequency = dataset.coords.get("frequency", dataset.coords.get("omega"))
    needed = ("tumbling_rate", "mean_theta_rate", "mean_phi_rate")
    if frequency is not None and all(name in dataset for name in needed):
        flow = dataset.shear_rate.dims if frequency.name == "frequency" else ()
        dims = [dim for dim in frequency.dims if dim not in flow and dim != "sample"]
        if len(dims) == 1:
            return frequency, dims[0]
    raise SweepError(
        "widths are read from tumbling rates along one omega or frequency axis, at a fixed shear "
        "rate; add one, and pass the results whole"
    )


def _regime(theta: xr.DataArray, phi: xr.DataArray) -> xr.DataArray:
    """That of a long-time limit, whose angles change by whole turns."""
    swinging = xr.where(abs(theta) < np.pi / 2, Regime.SWINGING, Regime.INTERMITTENT)
    return xr.where(abs(phi) < np.pi / 2, Regime.TUMBLING, swinging)


def _columns(data: Any, frequency: xr.DataArray, peak: Any, q: Any) -> list[xr.DataArray]:
    """The arguments of `_read`."""
    omega: Any = frequency
    if frequency.name == "frequency":
        omega = frequency / (physical_frequency(1, 1) * abs(data.shear_rate))
        pace, depth = abs(data.shear_rate) / 2, data.shear_amplitude / data.shear_rate
        span = pace * (data.duration - data.transient) if "duration" in data else None
    else:
        pace, depth = data.lam, 0.0
        span = data.sigma_final - data.sigma_transient if "sigma_final" in data else None
    clock: Any = np.pi * _ENDLESS if span is None else span
    theta, phi = (data[f"mean_{angle}_rate"] * clock / pace for angle in ("theta", "phi"))
    regime = data.get("regime", _regime(theta, phi))
    counts = xr.apply_ufunc(plateaus.whole_turns, theta, phi, regime, output_core_dims=[[], []])
    sigma, tracer = abs(theta + phi), data.attrs.get("clock") == "tracer"
    slip = plateaus.slip(omega, peak, q, sigma if tracer else clock, sigma)
    ripple = (not tracer) * plateaus.slip_ripple(peak, q, data.get("alpha", 0.0), depth)
    columns: Any = (frequency, *counts, slip, xr.DataArray(ripple), data.tumbling_rate, data.status)
    return [column.broadcast_like(data.status).reset_coords(drop=True) for column in columns]


def peak_widths(
    results: Results, *, peak: float | str = 1, threshold: float = DEFAULT_THRESHOLD
) -> xr.Dataset:
    """Width, centre and height of the peak or dip at ω̃ = `peak`, along the frequency axis.

    The rule is that of `capsule.find_peak`. Each edge is put half-way between two grid points, and
    `peak_width_uncertainty` bounds the error of that. A coarse grid gets a warning;
    `measure = "peak_width"` needs no grid.
    """
    dataset = as_dataset(results)
    _, dim = _axis(dataset)
    with about("peak"):
        nominal = number("peak", peak)
        q = denominators(nominal)[()]
    PARAMETERS["threshold"].check(np.array(threshold))
    used = ("tumbling_rate", "mean_theta_rate", "mean_phi_rate", "regime", "status", "alpha", "lam")
    with decoding():
        data = dataset[[name for name in used if name in dataset.data_vars]].compute()
    frequency, _ = _axis(data)
    columns = _columns(data, frequency, nominal, q)
    found = xr.apply_ufunc(
        _read,
        *columns,
        kwargs={"q": q, "slack": 1 - threshold},
        input_core_dims=[[dim]] * len(columns),
        output_core_dims=[[]] * len(_NAMES),
        output_dtypes=[float] * 4 + [np.uint8],
        vectorize=True,
        keep_attrs=False,
    )
    kept = {name: values for name, values in data.coords.items() if dim not in values.dims}
    widths = xr.Dataset(dict(zip(_NAMES, found, strict=True)), kept)
    for name in _NAMES:
        widths[name].attrs["units"] = "1" if name == "peak_height" else frequency.units
    widths.status.attrs = STATUS.attrs
    _warn(
        ~(widths.peak_width_uncertainty <= _COARSE * widths.peak_width),
        "the grid is too coarse, or misses the peak,",
        'refine it there, or use measure = "peak_width"',
    )
    _warn(widths.status == Status.IN_PIECES, "the plateau is in pieces", "the widest is given")
    _warn(
        widths.status == Status.SENSITIVE, "the motion is chaotic", "their widths are not assured"
    )
    return widths


def _warn(affected: xr.DataArray, fault: str, remedy: str) -> None:
    if affected.any():
        message = f"{fault} in {int(affected.sum())} of {affected.size} spectra; {remedy}"
        warnings.warn(message, SweepWarning, stacklevel=3)
