"""Many specimens, many tracks and many files, and the exports of tracking programs."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import sweeps
from sweeps import Sweep, SweepError, SweepWarning
from sweeps.definition.sweep import resolve
from sweeps.store.store import Store
from tests.sweeps.support import PHYSICAL

STEADY = {"shear_rate": 5}
TABLE = {"duration": 10}
HEADING = "time (s),theta (rad)"
TRACKMATE = """LABEL,ID,TRACK_ID,POSITION_T,FRAME,ELLIPSE_THETA
Label,Spot ID,Track ID,T,Frame,Ellipse angle
Label,Spot ID,Track ID,T,Frame,El. angle
,,,(frame),,(radians)
ID1,1,10,6.0,6,-0.6
ID2,2,10,4.0,4,-0.4
ID3,3,10,5.0,5,-0.5
ID4,4,2,0.0,0,-0.1
ID5,5,2,2.0,2,-0.3
ID6,6,2,1.0,1,-0.2
"""


def sweep_of(section, flow=STEADY, without=(), **settings):
    parameters = {k: v for k, v in PHYSICAL.items() if k not in without} | flow
    return Sweep(measure="misfit", measurements=section, parameters=parameters, **settings)


def measured(section, flow=STEADY, **settings):
    return resolve(sweep_of(section, flow, **settings)).plan.settings.measurements


def frames(times, *more):
    return "".join(",".join(map(str, [time, 0.3, *more])) + "\n" for time in times)


@pytest.fixture
def read(tmp_path):
    def read(text, flow=STEADY, **keys):
        (tmp_path / "data.csv").write_text(text, "utf-8")
        return measured({"path": tmp_path / "data.csv"} | keys, flow)

    return read


def test_trackmate_is_read_by_following_the_advice(read):
    keys = {"theta": "ELLIPSE_THETA", "time": "POSITION_T", "theta_sign": -1}
    for unit in ({}, {"time_unit": "s"}):
        with pytest.raises(SweepError, match=r"counts frames.*frame_rate"):
            read(TRACKMATE, **keys, **unit)
    keys["frame_rate"] = "25 Hz"
    with pytest.raises(SweepError, match='specimen = "TRACK_ID"'):
        read(TRACKMATE, **keys)
    with pytest.warns(SweepWarning, match="without a specimen are left out, 1 in all"):
        data = read(TRACKMATE + "ID7,7,,3.0,3,1.0\n", specimen="TRACK_ID", **keys)
    assert data.specimens == ("2", "10")
    assert_allclose(data.specimen(1).track.columns["theta"], [0.4, 0.5, 0.6])
    assert_allclose(data.specimen(1).track.columns["time"], [0, 0.04, 0.08])
    one = read(TRACKMATE, track="TRACK_ID", **keys)
    assert (one.specimens, one.runs) == ((), 2)
    assert one.track.columns["track"].tolist() == [0, 0, 0, 1, 1, 1]
    # A modulation has a phase, so the tracks keep the clock of their video.
    modulated = read(TRACKMATE, STEADY | {"frequency": 1}, specimen="TRACK_ID", **keys)
    assert_allclose(modulated.specimen(1).track.columns["time"], [0.16, 0.2, 0.24])


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        (" \tAngle\tSlice\n1\t18.214\t1\n2\t19.630\t2\n3\t21.048\t3\n", {"theta": "Angle"}),
        (
            "ImageNumber,ObjectNumber,AreaShape_Orientation\n"
            "7,1,-71.786\n8,1,-70.37\n9,1,-68.952\n",
            {"theta": "AreaShape_Orientation", "theta_offset": "90 deg"},
        ),
        (
            "frame,time,particle,angle\n0,0,4,71.786\n1,0,4,70.37\n2,0.1,4,68.952\n",
            {"theta": "angle", "theta_sign": -1, "theta_offset": "90 deg"},
        ),
    ],
)
def test_frame_numbers_and_conventions(read, text, keys):
    columns = read(text, frame_rate=25, theta_unit="deg", **keys).track.columns
    assert_allclose(columns["time"], [0, 0.04, 0.08])
    assert_allclose(np.degrees(columns["theta"]), [18.214, 19.63, 21.048])
    assert np.isnan(columns["theta_sd"]).all()


TENTHS = np.arange(20) / 10


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        ("Slice,theta\n" + frames([1, 2, 3]), {"time": "Slice"}, "counts frames"),
        ("n,theta\n" + frames(range(20)), {"time": "n"}, "steps of 1"),
        (f"{HEADING}\n" + frames([0, 1, 2]), {"frame_rate": 25}, "is in s; remove frame_rate"),
        ("time,theta\n" + frames(TENTHS), {"frame_rate": 25}, "line 3: frame numbers are whole"),
        ("time,theta\n" + frames([0, 1, 2]), {"frame_rate": 0}, "above 0"),
        (f"{HEADING}\n" + frames(TENTHS), {"theta_sign": 2}, "1 or -1"),
        (f"{HEADING}\n" + frames(TENTHS), {"theta_offset": 90}, "give its unit"),
        (f"{HEADING},who\n" + frames(TENTHS, 1) + frames(TENTHS, 2), {}, "same time.*'who'"),
        (f"{HEADING}\n" + frames(TENTHS) + frames(TENTHS + 0.01), {}, "line 22: the time starts"),
        (f"{HEADING},track,cell\n" + frames(TENTHS, 1, 1) + frames(TENTHS, 2, 2), {}, '= "cell"'),
        (f"{HEADING},tilt0\n" + "".join(frames([t], t / 9) for t in TENTHS), {}, "tilt0 changes"),
        (
            f"{HEADING},track,phi0\n" + frames(TENTHS, 1, 0) + frames(TENTHS + 2, 1, 1),
            {},
            "line 22: phi0 changes within a track",
        ),
    ],
)
def test_refusals(read, text, keys, message):
    with pytest.raises(SweepError, match=message):
        read(text, **keys)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time,theta\n0,4.1\n0.04,5.2\n0.08,3.3\n", "may be degrees"),
        ("time,theta\n" + frames(range(20)), "as frame numbers do"),
        (f"{HEADING},specimen\n" + frames(TENTHS, "a") + frames([0], "b"), "see the specimens b"),
    ],
)
def test_warnings(read, text, message):
    with pytest.warns(SweepWarning, match=message):
        read(text)


def test_each_flow_makes_a_track(read):
    text = f"{HEADING},shear_rate\n" + frames(TENTHS, 8) + frames(TENTHS + 7, 5)
    data = read(text, {})
    restarting = text + frames(TENTHS, 9)
    with pytest.warns(SweepWarning), pytest.raises(SweepError, match="remove shear_rate from"):
        read(restarting)
    assert read(restarting, {}).runs == 3
    assert data.conditions == {"shear_rate": [5, 8]}
    assert_allclose(data.track.columns["time"], [*TENTHS, *TENTHS], atol=1e-14)


def test_the_shear_stress_is_a_condition_unless_the_rate_is_given(read):
    text = f"{HEADING},shear_stress (mPa)\n" + frames(TENTHS, 200)
    assert read(text, {}).conditions == {"shear_stress": [0.2]}
    assert read(text).conditions == {}
    table = "shear_stress (Pa),tank_treading_frequency,tank_treading_frequency_sd\n3,4,1\n1,2,1\n"
    assert read(table, TABLE).conditions == {"shear_stress": [1, 3]}


def test_files_are_specimens_unless_they_are_called_tracks(tmp_path):
    for number in (10, 2):
        text = f"{HEADING},specimen\n" + frames(TENTHS[:number] + 1, "A") + frames([5], "A")
        (tmp_path / f"video{number}.csv").write_text(text)
    pattern = {"path": str(tmp_path / "video*.csv")}
    data = measured(pattern)
    assert (data.specimens, data.sizes) == (("video2/A", "video10/A"), (3, 11))
    assert data == measured({"path": sorted(tmp_path.iterdir())})
    pooled = measured(pattern | {"track": "file"})
    assert (pooled.specimens, pooled.specimen(0).runs) == (("A",), 2)
    with pytest.raises(SweepError, match="same name"):
        measured({"path": [pattern["path"], tmp_path / "video2.csv"]})
    with pytest.raises(SweepError, match="no file matches"):
        measured({"path": tmp_path / "*.txt"})
    (tmp_path / "video3.csv").write_text(f"{HEADING},phi0\n" + frames(TENTHS, 1))
    with pytest.raises(SweepError, match="different columns"):
        measured(pattern)


def test_a_specimen_of_a_table_is_what_its_rows_are_alone():
    table = pd.DataFrame(
        {
            "specimen": ["b", "a", "b", "a"],
            "shear_rate": [9, 5, 7, 5],
            "a2 (um)": [1.4, 1.5, 1.4, 1.5],
            "mean_inclination": [0.1, 0.2, 0.3, 0.4],
            "mean_inclination_sd": 0.01,
            "regime": ["swinging", None, None, None],
        }
    )
    data = measured(table, TABLE, without=["a2"])
    for number, (_, own) in enumerate(table.groupby("specimen")):
        assert data.specimen(number) == measured(
            own.drop(columns="specimen"), TABLE, without=["a2"]
        )
    assert data == measured(table[::-1], TABLE, without=["a2"])


def test_the_elongation_index_in_tables_and_tracks():
    def deformable(section, flow=STEADY):
        elastic = {"surface_shear_modulus": 1e-6, "stress_free_volume": 0.95}
        others = ["elastic_energy", "shear_modulus", "membrane_thickness"]
        return measured(section, flow | elastic, without=others, model="deformable")

    table = deformable({"shear_rate": [50, 90], "EI": [0.2, 0.4], "EI_sd": "5%"}, TABLE)
    assert_allclose(table.observations["elongation_index"], [[0, 0.2, 0.01], [1, 0.4, 0.02]])
    alone = {"time": [0, 0.1, 0.2, 0.3], "EI": [0.1, 0.2, None, 0.3]}
    assert deformable(alone).track.columns["elongation_index"].tolist() == [0.1, 0.2, 0.3]
    both = alone | {"theta": [0.3, None, 0.3, 0.3]}
    assert deformable(both).track.frames == 4
    with pytest.warns(SweepWarning, match='set model = "deformable"'):
        assert measured(both).track.names == ("time", "theta", "theta_sd")


def test_a_store_gives_one_specimen_and_notices_other_data(tmp_path):
    section = {"specimen": np.repeat([1, 2], 20), "time": np.tile(TENTHS, 2)}
    section["theta"] = 0.3 + np.arange(40) / 1000
    path = tmp_path / "cells.zarr"
    sweeps.run(sweep_of(section), path, progress=False)
    data = Store(path).plan((slice(1, 2),)).settings.measurements
    assert data.track.columns["theta"].tolist() == section["theta"][20:].tolist()
    assert data.specimen(1) == measured(section).specimen(1)
    sweeps.run(sweep_of(section), path, progress=False)
    for change in ({"specimen": np.repeat([1, 3], 20)}, {"theta_sign": -1}):
        with pytest.raises(SweepError, match="measurements differs"):
            sweeps.run(sweep_of(section | change), path, progress=False)


def test_a_stray_repeated_time_is_read_with_a_warning(read):
    with pytest.warns(SweepWarning, match="same time"):
        data = read(f"{HEADING}\n" + frames([0, 0.1, 0.1, 0.2, 0.3]))
    assert data.track.frames == 5
