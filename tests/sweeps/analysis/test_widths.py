import numpy as np
import pytest

import sweeps
from capsule import ScaledRun, Status, find_peak
from sweeps import Sweep, SweepError, SweepWarning
from tests.capsule.reference import rows

POINT = {"alpha": 0.05, "lam": 0.05, "chi_inv": 0.9, "chi_inv1": 0.15, "sigma_final": 97.0}


def scan(parameters, name, start, stop, num=201, **settings):
    axis = {name: {"start": start, "stop": stop, "num": num}}
    return sweeps.lazy(Sweep(**settings, parameters=parameters | axis))


@pytest.mark.parametrize("row", rows("plateaus")[4:6])
def test_plateaus_of_microcapsules(row):
    centre, width = row["peak_centre"], row["peak_width"]
    given = {name: value for name, value in row.items() if not name.startswith("peak")}
    found = sweeps.peak_widths(scan(given, "frequency", centre + width, centre - width))
    assert [found.peak_width, found.peak_centre] == pytest.approx([width, centre], abs=0.03 * width)
    assert (found.status, found.peak_width.units) == (Status.OK, "Hz")


def test_a_ripple_is_no_dip():
    row = rows("plateaus")[-1]
    given = {name: value for name, value in row.items() if not name.startswith("peak")}
    with pytest.warns(SweepWarning, match="misses the peak"):
        found = sweeps.peak_widths(scan(given, "frequency", 1.18, 1.26))
    assert found.status == Status.NO_PEAK


@pytest.mark.parametrize("clock", ["time", "tracer"])
@pytest.mark.parametrize(
    ("peak", "change"), [(0.5, {}), (1, {"phase0": 1.6}), (2, {"sigma_transient": 20})]
)
def test_a_grid_and_a_search_agree(peak, change, clock):
    searched = find_peak(ScaledRun(**POINT | change, clock=clock), peak=peak)
    ends = searched.peak_centre + np.array([-1, 1.3]) * searched.peak_width
    found = sweeps.peak_widths(scan(POINT | change, "omega", *ends, clock=clock), peak=peak)
    assert abs(found.peak_width - searched.peak_width) <= found.peak_width_uncertainty


def test_pieces_get_a_status_and_a_warning():
    point = {"alpha": 0.003, "lam": 0.02, "chi_inv": 1.0, "chi_inv1": [0.0104, 0.02]}
    results = scan(point | {"sigma_final": "12*pi"}, "omega", 0.85, 1.15, 401)
    with pytest.warns(SweepWarning, match="in pieces in 1 of 2"):
        found = sweeps.peak_widths(results)
    assert list(found.status) == [Status.IN_PIECES, Status.OK]
    assert list(found.chi_inv1) == [0.0104, 0.02]


def test_a_frequency_axis_is_needed():
    with pytest.raises(SweepError, match="along one omega or frequency axis"):
        sweeps.peak_widths(scan(POINT | {"omega": 1}, "phase0", 0, 1, 3))


def test_the_frequency_and_the_duration_may_be_linked():
    row = rows("plateaus")[4]
    given = {name: value for name, value in row.items() if not name.startswith("peak")}
    given |= {"frequency": "ratio * shear_rate / (2*pi)", "duration": "106.2 / frequency"}
    ratio = {"start": 0.98, "stop": 1, "num": 201}
    found = sweeps.peak_widths(sweeps.lazy(Sweep(variables={"ratio": ratio}, parameters=given)))
    assert found.peak_width == pytest.approx(row["peak_width"], rel=0.03)
