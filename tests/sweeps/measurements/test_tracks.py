"""A tracked inclination in [measurements], from files, lists and DataFrames."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from sweeps import Sweep, SweepError, SweepWarning
from sweeps.definition.sweep import resolve
from tests.sweeps.support import PHYSICAL
from tests.sweeps.tables.test_exports import follow_advice

TIMES = [0, 0.04, 0.1, 0.5]
DEGREES = [30, -80, 170, 400]
ROWS = "0,30\n0.04,-80\n0.08,\n0.09,NaN\n0.1,170\n0.5,400\n"
SD = {"theta_sd": "2 deg"}


def track(section, **sections):
    flow = {} if "shear_table" in sections else {"shear_rate": 5}
    sweep = Sweep(measure="misfit", measurements=section, parameters=PHYSICAL | flow, **sections)
    return resolve(sweep).plan.settings.measurements.track.columns


def assert_right(columns):
    assert_allclose(columns["time"], TIMES, atol=1e-14)
    assert_allclose(columns["theta"], np.radians(DEGREES), rtol=1e-7)
    assert_allclose(columns["theta_sd"], np.radians(2))


@pytest.fixture
def read(tmp_path):
    def read(text, **keys):
        (tmp_path / "track.csv").write_text(text, "utf-8")
        return track({"path": tmp_path / "track.csv"} | keys)

    return read


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        ("time (s),theta (deg)\n" + ROWS, SD),
        ("red cell 3\nt,θ\ns,°\n" + ROWS, SD),
        ("time,angle_deg\n" + ROWS, SD | {"theta": "angle"}),
        (ROWS, SD | {"time": 1, "theta": 2, "theta_unit": "deg"}),
        (
            "frame;t / ms;theta_deg;theta_sd\n"
            "1;0;30;2\n2;40;-80;2,0\n3;60;;\n9;500;400;2\n4;100;170;2",
            {},
        ),
        ("Time,theta °\n0:00:00,30\n0:00:00.04,-80\n0:00:00.1,170\n0:00:00.5,400\n", SD),
        ("t,theta (deg)\n1,5\n2,30\n2.04,-80\n2.1,170\n2.5,400\n", SD | {"start": "2000 ms"}),
    ],
)
def test_files(read, text, keys):
    assert_right(read(text, **keys))


@pytest.mark.parametrize("dtype", ["float64", "float32", "Float64", "object"])
def test_data_frames(dtype):
    times = pd.Series([*TIMES, 0.7])
    frame = pd.DataFrame({"time": times, "theta (deg)": pd.Series([*DEGREES, None], dtype=dtype)})
    frame = frame.assign(theta_sd=2, path="frame.png", area=np.nan)
    timed = frame.assign(time=pd.to_timedelta(times, "s"))
    for section in (
        frame,
        frame.to_dict("list"),
        timed,
        timed.to_dict("list"),
        frame.set_index("time"),
    ):
        assert_right(track(section))


def test_radians_need_no_unit_even_if_they_are_unwrapped():
    times = np.linspace(0, 20, 200)
    found = track({"time": times, "theta": -2 * times, "theta_sd": 0.02})
    assert found["theta"].tolist() == (-2 * times).tolist()


def test_a_track_shares_the_clock_of_its_shear_table(tmp_path):
    rows = "".join(f"{100 + t},5,{angle}\n" for t, angle in zip(TIMES, DEGREES, strict=True))
    (path := tmp_path / "both.csv").write_text("time,shear_rate,theta (deg)\n" + rows)
    assert_right(track({"path": path} | SD, shear_table={"path": path}))


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        ("time,theta\n" + ROWS, SD, "looks like degrees"),
        ("time,theta (deg)\n" + ROWS, {"theta_sd": 2}, "with its unit"),
        ("time,theta (deg)\n" + ROWS, {"theta_sd": "5%"}, "no natural zero"),
        ("time,theta (deg)\n-1,5\n" + ROWS, SD, "before the run"),
    ],
)
def test_refusals_whose_advice_works(read, text, keys, message):
    with pytest.raises(SweepError, match=message):
        read(text, **keys)
    for columns in follow_advice(lambda **k: read(text, **k), keys):
        assert_allclose(columns["theta"][-4:], np.radians(DEGREES))


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        ("frame,theta (deg)\n" + ROWS, {}, "needs the time of each frame"),
        ("time,theta (deg)\n" + ROWS + ",5\n", {}, "line 8: time is missing"),
        ("time,theta (deg)\n" + ROWS + "1,lost\n", {}, "line 8, column 2"),
        ("time,theta (deg)\n0,1\n1,\n2,3\n", {}, "2 frames have an angle"),
        ("time,theta (deg)\n" + ROWS, {"start": 9}, "0 frames from start on"),
        ("time,theta (deg)\n" + ROWS, {"shear_rate": 2}, r"belongs in \[parameters\]"),
    ],
)
def test_refusals(read, text, keys, message):
    with pytest.raises(SweepError, match=message):
        read(text, **SD, **keys)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time,theta (deg)\n50,1\n51,2\n52,3\n", "as in start = 50.0"),
        (
            "time,theta (deg),eta_out\n0,1,1\n1,2,1\n2,3,1\n",
            r"eta_out is taken from \[parameters\]",
        ),
    ],
)
def test_warnings(read, text, message):
    with pytest.warns(SweepWarning, match=message):
        read(text, **SD)


def test_an_unknown_heading_for_the_angle_is_listed_with_the_key_that_names_it(read):
    text = "time (s),Angle (deg)\n" + ROWS
    with pytest.raises(SweepError, match=r"'Angle \(deg\)'; choose one, as in theta = "):
        read(text, **SD)
    assert_right(read(text, theta="Angle", **SD))


def test_the_summary_rows_of_imagej_are_no_frames(read):
    rows = [
        f"{i},clip,{angle},{t}" for i, (t, angle) in enumerate(zip(TIMES, DEGREES, strict=True))
    ]
    rows += ["5,Mean,19.8,0.06", "6,SD,1.2,0.05", "7,Min,-80,0", "8,Max,400,0.5"]
    with pytest.warns(SweepWarning, match="left out: 6, 7, 8, 9$"):
        assert_right(
            read(" ,Label,Angle,time\n" + "\n".join(rows), theta="Angle", theta_unit="deg", **SD)
        )


def test_a_minus_before_a_heading_is_not_dropped(read):
    with pytest.raises(SweepError, match="'-Angle' must give headings"):
        read("time,Angle (deg)\n" + ROWS, theta="-Angle", **SD)


def test_the_number_of_a_column_of_deviations_is_answered_with_its_heading(read):
    text = "time (s),theta (deg),error\n0,18,1.1\n0.04,19,1.2\n0.08,20,1.1\n"
    with pytest.raises(SweepError, match='for column 3 set theta_sd = "error"'):
        read(text, theta_sd=3)
    assert_allclose(read(text, theta_sd="error")["theta_sd"], np.radians([1.1, 1.2, 1.1]))


def test_a_second_angle_needs_no_warning_once_one_is_chosen(read):
    text = "t,theta (rad),θ\n0,0.31,17.8\n0.04,0.33,18.9\n0.08,0.35,20.1\n"
    assert read(text, theta=2, **SD)["theta"].tolist() == [0.31, 0.33, 0.35]


def test_unknown_headings_are_listed(read):
    with pytest.raises(SweepError, match=r"'Slice', 'Angle'; .* time and theta for a track"):
        read("Slice,Angle\n1,18.2\n2,19.6\n3,21.0\n", **SD)
