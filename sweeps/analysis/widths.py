"""Read the widths of resonance peaks off a sweep that has a frequency axis.

This module finds the frequency axis in the Dataset, and hands each spectrum along it to
`capsule.searches.plateaus`, which holds the rule.
"""

from typing import Any

import numpy as np
import xarray as xr

from capsule import Status, scaling
from capsule._docstrings import with_descriptions
from capsule.runs import require_two_angles
from capsule.searches.peaks import DEFAULT_THRESHOLD, denominators
from capsule.searches.plateaus import Scan, ScannedPeak, peak_in_scan
from sweeps.analysis.datasets import RESULTS_DESCRIPTION, Results, as_dataset, decoding
from sweeps.definition.values import number
from sweeps.errors import SweepError, about, warn
from sweeps.plan.parameters import PARAMETERS
from sweeps.plan.plan import settings_in
from sweeps.variables import STATUS

_COARSE = 0.05  # An uncertainty above this share of the width means that the grid is too coarse.
_RATES = ("tumbling_rate", "mean_theta_rate", "mean_phi_rate")


def _frequency_axis(dataset: xr.Dataset) -> tuple[xr.DataArray, Any]:
    """Find the frequency, and the one dimension that changes it at a fixed shear rate."""
    if settings := settings_in(dataset.attrs):
        with about(""):
            require_two_angles(settings.physics, "the rule for the width of a peak")
    if "shear_rate" in dataset.coords and not dataset.shear_rate.any():
        raise SweepError(
            "a flow whose mean shear rate is 0 has no tumbling rate, and so no resonance peak; "
            "plot mean_theta_rate or regime instead"
        )
    frequency = dataset.coords.get("frequency", dataset.coords.get("omega"))
    if frequency is not None and all(name in dataset for name in _RATES):
        flow = dataset.shear_rate.dims if "shear_rate" in dataset.coords else ()
        dims = [dim for dim in frequency.dims if dim not in flow and dim != "sample"]
        if len(dims) == 1:
            return frequency, dims[0]
    raise SweepError(
        "widths are read from tumbling rates along one omega or frequency axis, at a fixed shear "
        "rate; add one, and pass the results whole"
    )


def _scan_fields(data: Any, frequency: xr.DataArray) -> list[xr.DataArray]:
    """Gather the fields of `Scan` from a scaled or a physical sweep, each over the whole grid."""
    if frequency.name == "frequency":
        sigma_rate = scaling.sigma_of_time(1.0, abs(data.shear_rate))
        fields = {
            "omega": scaling.scaled_frequency(frequency, abs(data.shear_rate)),
            "depth": data.shear_amplitude / data.shear_rate,
            "sigma_rate": sigma_rate,
            "sigma_span": sigma_rate * (data.get("duration", np.nan) - data.get("transient", 0)),
        }
    else:
        fields = {
            "omega": frequency,
            "depth": 0.0,
            "sigma_rate": data.lam,
            "sigma_span": data.get("sigma_final", np.nan) - data.get("sigma_transient", 0),
        }
    fields |= {name: data[name] for name in (*_RATES, "status")}
    fields["frequency"] = frequency
    fields["alpha"] = data.get("alpha", 0.0)
    fields["regime"] = data.get("regime", np.nan)
    arrays = (xr.DataArray(fields[name]) for name in Scan._fields)
    return [array.broadcast_like(data.status).reset_coords(drop=True) for array in arrays]


def _read_peaks(dataset: xr.Dataset, peak: Any, threshold: Any) -> xr.Dataset:
    """Read the peak of each spectrum along the frequency axis."""
    _, dim = _frequency_axis(dataset)
    used = (*_RATES, "regime", "status", "alpha", "lam")
    with decoding():
        data = dataset[[name for name in used if name in dataset.data_vars]].compute()
    frequency, _ = _frequency_axis(data)
    q = denominators(peak)[()]
    tracer = data.attrs.get("clock") == "tracer"

    def read_one(*fields: np.ndarray) -> ScannedPeak:
        with np.errstate(divide="ignore", invalid="ignore"):  # where the mean shear rate is 0
            return peak_in_scan(Scan(*fields), peak=peak, q=q, threshold=threshold, tracer=tracer)

    found = xr.apply_ufunc(
        read_one,
        *_scan_fields(data, frequency),
        input_core_dims=[[dim]] * len(Scan._fields),
        output_core_dims=[[]] * len(ScannedPeak._fields),
        output_dtypes=[np.uint8 if name == "status" else float for name in ScannedPeak._fields],
        vectorize=True,
        keep_attrs=False,
    )
    kept = {name: values for name, values in data.coords.items() if dim not in values.dims}
    widths = xr.Dataset(dict(zip(ScannedPeak._fields, found, strict=True)), kept)
    for name in ScannedPeak._fields:
        widths[name].attrs["units"] = "1" if name == "peak_height" else frequency.units
    widths.status.attrs = STATUS.attrs
    return widths


@with_descriptions(RESULTS_DESCRIPTION)
def peak_widths(
    results: Results, *, peak: float | str = 1, threshold: float = DEFAULT_THRESHOLD
) -> xr.Dataset:
    """Read the width, centre and height of a resonance off a sweep along a frequency axis.

    The rule is that of `capsule.find_peak`. Each edge is put half-way between two grid points, and
    a grid that is too coarse gets a warning. A sweep with ``measure = "peak_width"`` needs no grid.

    Parameters
    ----------
    {results}
    peak : float or str, default 1
        The nominal scaled frequency of the resonance, such as 2 or "1/2".
    {threshold}

    Returns
    -------
    xarray.Dataset
        `peak_width`, `peak_centre`, `peak_height` and `status` over the other dimensions of the
        sweep, with frequencies in the unit of its axis. `peak_width_uncertainty` is the largest
        error that the spacing of the grid can cause.
    """
    dataset = as_dataset(results)
    with about("peak"):
        nominal = number("peak", peak)
        denominators(nominal)
    PARAMETERS["threshold"].check(np.array(threshold))
    widths = _read_peaks(dataset, nominal, threshold)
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
        warn(f"{fault} in {int(affected.sum())} of {affected.size} spectra; {remedy}")
