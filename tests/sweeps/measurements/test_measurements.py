import math

import numpy as np
import pytest

from sweeps import Sweep, SweepError, SweepWarning
from sweeps.definition.sweep import resolve
from tests.sweeps.support import PHYSICAL, SCALED
from tests.sweeps.tables.test_exports import EXPORTS, follow_advice
from tests.sweeps.tables.workbooks import write_workbook

DEG = math.pi / 180
FREQUENCY = "tank_treading_frequency"
PLAIN = "shear_rate,mean_inclination (deg),mean_inclination_sd\n5,10,1\n20,15,1.5\n"
ANGLES = "shear_rate,mean_inclination (deg)\n5,10\n20,15\n"


def table(**section):
    sweep = Sweep(measure="misfit", measurements=section, parameters=PHYSICAL | {"duration": 9})
    return resolve(sweep).plan.settings.measurements


@pytest.fixture
def read(tmp_path):
    def read(text, **keys):
        (tmp_path / "data.csv").write_text(text, "utf-8")
        return table(path=tmp_path / "data.csv", **keys)

    return read


def assert_plain(found):
    assert found.conditions == {"shear_rate": [5, 20]}
    assert list(found.observations) == ["mean_inclination"]
    expected = [[0, 10 * DEG, DEG], [1, 15 * DEG, 1.5 * DEG]]
    np.testing.assert_allclose(found.observations["mean_inclination"], expected)


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        (PLAIN, {}),
        (PLAIN + "End of data\n", {}),
        (PLAIN + "40,,\n# lost\n80,NaN,n/a\n", {}),
        (
            "Lab book;7\neta_out;0,03\n\nDonor;Shear rate;Mean inclination;Mean inclination SD\n"
            ";[1/min];°;°\nA;1 200;15;1,5\nB;300;10;1\n",
            {},
        ),
        ("mean_inclination_deg shear_rate_1_s mean_inclination_sd_deg\n10 5 1\n15 20 1.5\n", {}),
        (
            "shear rate in 1/s\tmean inclination / deg\tmean_inclination_sd (%)\n"
            "5\t10\t10\n20\t15\t10",
            {},
        ),
        (ANGLES, {"mean_inclination_sd": "10%"}),
        (PLAIN.upper(), {}),
        (
            "g,angle,error\n5,10,1\n20,15,1.5\n",
            {"shear_rate": "g", "mean_inclination": "angle", "mean_inclination_sd": "error"}
            | {"mean_inclination_unit": "deg"},
        ),
    ],
)
def test_layouts(read, text, keys):
    assert_plain(read(text, **keys))


def test_lists_and_workbooks(tmp_path):
    angles = ["15 deg", None, "pi/18"]
    assert_plain(
        table(shear_rate=np.array([20, 9, 5]), mean_inclination=angles, mean_inclination_sd="10 %")
    )
    rows = [PLAIN.split("\n")[0].split(","), [5, 10, 1], [20, 15, 1.5]]
    assert_plain(table(path=write_workbook(tmp_path / "a.xlsx", {"Notes": [["x"]], "Data": rows})))


def test_repeats_share_their_condition(read):
    keys = {"swing_period": ["A", "B"], "swing_period_sd": "100 ms"}
    found = read("shear_rate,A (s),B (ms),regime\n5,1,,tank-treading\n9,2,2500,\n5,3,,\n", **keys)
    assert found.conditions == {"shear_rate": [5, 9]}
    assert found.observations == {
        "swing_period": [[0, 1, 0.1], [0, 3, 0.1], [1, 2, 0.1], [1, 2.5, 0.1]],
        "regime": [[0, 0, 0]],
    }


def test_a_table_of_regimes_alone(read):
    found = read("shear_rate;regime\n1;Tumbling\n9;swinging\n")
    assert found.observations == {"regime": [[0, 2, 0], [1, 0, 0]]}


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        (ANGLES, {}, "no uncertainty; add a column mean_inclination_sd"),
        (ANGLES, {"mean_inclination_sd": 1}, 'with its unit, as in mean_inclination_sd = "1 deg"'),
        (ANGLES, {"mean_inclination_sd": "eror"}, "must give headings.*are 'shear_rate'"),
        (PLAIN, {"mean_inclination_sd": "1 deg"}, "both a column and a key"),
        (PLAIN.replace(" (deg)", ""), {}, "line 2: mean_inclination is beyond 90 degrees"),
        (PLAIN.replace(" (deg)", "").replace("_sd", "_sd (deg)"), {}, "has no unit"),
        (PLAIN.replace("deg", "Hz"), {}, "wrong dimension"),
        (PLAIN, {"mean_inclination_unit": "rad"}, "mean_inclination_unit says 'rad'"),
        (PLAIN + "30,12,0\n", {}, "line 4: mean_inclination_sd must be above 0"),
        (PLAIN + "30,12,\n", {}, "line 4: mean_inclination_sd must be above 0"),
        (PLAIN + ",12,1\n", {}, "line 4: shear_rate is missing"),
        (PLAIN + "30,ca. 12,1\n", {}, "line 4, column 2"),
        (PLAIN + "30,12,5,1\n", {}, "line 4 has 4 fields"),
        (PLAIN, {"eta_out": "3 cP"}, r"belongs in \[parameters\]"),
        (PLAIN, {"mean_inclination": ["A"]}, "must give headings"),
        (PLAIN, {"shet": 1}, "did you mean 'sheet'"),
        ("shear_rate,angle\n1,2\n", {}, "nothing is observed"),
        ("x,y\n1,2\n", {}, "no line holds the names"),
        ("shear_rate,regime\n,tumbling\n2,swinging\n", {}, "line 2: shear_rate is missing"),
        ("shear_rate,regime\n", {}, "no rows"),
        ("shear_rate,regime\n1,wobbling\n", {}, "line 2: unknown regime 'wobbling'"),
        ("shear_rate,frequency,regime\n1,-2,tumbling\n", {}, "line 2: frequency must be at least"),
        ("shear_rate,eta_out,regime\n1,1,tumbling\n", {}, "eta_out .*remove it"),
    ],
)
def test_refusals(read, text, keys, message):
    with pytest.raises(SweepError, match=message):
        read(text, **keys)


def test_a_misspelt_column_is_pointed_out(read):
    with pytest.warns(SweepWarning, match="'frequncy.*if it is frequency"):
        read("shear_rate,frequncy (Hz),regime\n1,2,tumbling\n")


def test_a_column_named_after_a_variable_is_pointed_out(tmp_path):
    (tmp_path / "data.csv").write_text("shear_rate,strain,regime\n1,200,tumbling\n")
    with pytest.warns(SweepWarning, match="'strain' is not used; only a parameter"):
        Sweep(
            measure="misfit",
            measurements={"path": tmp_path / "data.csv"},
            variables={"strain": 100},
            parameters=PHYSICAL | {"duration": "strain / shear_rate"},
        )


def test_measure_and_section_go_together():
    with pytest.raises(SweepError, match="go together"):
        Sweep(measure="misfit", parameters=SCALED)
    with pytest.raises(SweepError, match="go together"):
        Sweep(measurements={"tumbling_rate": [0]}, parameters=SCALED)


def test_a_scaled_sweep_takes_no_seconds():
    section = {"omega": [1], "swing_period": ["2 s"], "swing_period_sd": 0.1}
    with pytest.raises(SweepError, match="wrong dimension"):
        Sweep(measure="misfit", measurements=section, parameters=SCALED)


@pytest.mark.parametrize(
    ("name", "keys"),
    [
        ("measured-gamma-dot.txt", {FREQUENCY: "f", f"{FREQUENCY}_sd": "std_f"}),
        ("measured-gamma-dot.txt", {FREQUENCY: 2, f"{FREQUENCY}_sd": 3}),
        ("measured-no-heading.txt", {"shear_rate": 1, FREQUENCY: 2, f"{FREQUENCY}_sd": 3}),
    ],
)
def test_columns_by_usual_name_and_by_number(name, keys):
    found = table(path=EXPORTS / name, **keys)
    assert found.conditions == {"shear_rate": [20, 40]}
    assert found.observations == {FREQUENCY: [[0, 0.7, 0.05], [1, 1.5, 0.08]]}


def test_a_whole_number_is_a_deviation_unless_the_values_are_given_by_number(read):
    found = read("shear_rate,swing_period\n5,30\n", swing_period_sd=1)
    assert found.observations == {"swing_period": [[0, 30, 1]]}


def test_paths_may_start_at_the_home_folder(tmp_path, monkeypatch):
    for variable in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(variable, str(tmp_path))
    (tmp_path / "angles.csv").write_text(PLAIN)
    (tmp_path / "flow.csv").write_text("time,rate\n0,1\n2,3\n")
    assert_plain(table(path="~/angles.csv"))
    sweep = Sweep(parameters=PHYSICAL, shear_table={"path": "~/flow.csv"})
    assert resolve(sweep).plan.table.rate.tolist() == [1, 3]


@pytest.mark.parametrize(
    "section",
    [
        {"mean_inclination": ["10 deg", "15 deg"], "mean_inclination_sd": [1, 1.5]},
        {"mean_inclination": ["10 deg", "15 deg"], "mean_inclination_sd": ["10%", 1.5]},
        {"mean_inclination": ["10 deg", "15 deg"], "mean_inclination_sd": ["pi/180", "1.5"]},
        {"Mean inclination (deg)": [10, 15], "mean_inclination_sd": [1, 1.5], "donor": ["A", "B"]},
        {"a": [10, 15], "mean_inclination": "a", "mean_inclination_unit": "deg"}
        | {"mean_inclination_sd": np.array([1, 1.5])},
    ],
)
def test_lists_follow_the_rules_of_files(section):
    assert_plain(table(shear_rate=[5, 20], **section))


@pytest.mark.parametrize("bare", [1, 1.0, "1"])
def test_one_bare_deviation_beside_degrees_is_refused(bare):
    with pytest.raises(SweepError, match=f'mean_inclination_sd = "{bare} deg"'):
        table(shear_rate=[5, 20], mean_inclination=["10 deg", "15 deg"], mean_inclination_sd=bare)


def test_bare_numbers_among_units_get_a_warning():
    with pytest.warns(SweepWarning, match="shear_rate mixes bare numbers with units"):
        table(shear_rate=[300, "600 1/min"], regime="tumbling")
    with pytest.warns(SweepWarning, match="time mixes bare numbers with units"):
        Sweep(parameters=PHYSICAL, shear_table={"time": [0, 1, "2 min"], "rate": [1, 2, 1]})


def test_a_nan_of_any_type_is_not_measured():
    periods = [np.float32(2), np.float32("nan")]
    for column in (periods, np.array(periods), np.ma.masked_invalid(periods)):
        found = table(shear_rate=[5, 20], swing_period=column, swing_period_sd=0.5)
        assert found.observations == {"swing_period": [[0, 2, 0.5]]}


def test_time_and_theta_beside_other_observations_are_not_used(read):
    with pytest.warns(SweepWarning, match="'theta' is not used"):
        found = read("time,theta,shear_rate,regime\nnoon,?,5,tumbling\n")
    assert found.observations == {"regime": [[0, 2, 0]]}


def test_tilts_and_the_regimes_out_of_the_plane():
    section = {"shear_rate": [1, 3], "regime": ["rolling", "Frisbee"], "tilt_max": ["90 deg", None]}
    parameters = PHYSICAL | {"a3": "4 um", "tilt0": 0.1, "duration": 9}
    sweep = Sweep(
        measure="misfit", measurements=section | {"tilt_max_sd": "3 deg"}, parameters=parameters
    )
    found = resolve(sweep).plan.settings.measurements.observations
    assert found["regime"] == [[0, 4, 0], [1, 5, 0]]
    np.testing.assert_allclose(found["tilt_max"], [[0, 90 * DEG, 3 * DEG]])


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        (ANGLES, {}),
        (ANGLES, {"mean_inclination_sd": 1}),
        (PLAIN.replace(" (deg)", ""), {}),
        (PLAIN.replace(" (deg)", "").replace("_sd", "_sd (deg)"), {}),
        ("shear_rate;swing_period\n5;1,250\n", {}),
        ("shear_rate,A (s),B (ms),swing_period_sd\n5,1,900,1\n", {"swing_period": ["A", "B"]}),
    ],
)
def test_all_advice_works_when_it_is_followed(read, text, keys):
    with pytest.raises(SweepError):
        read(text, **keys)
    assert all(found.size for found in follow_advice(lambda **k: read(text, **k), keys))


def test_an_average_is_left_out_with_a_warning(read):
    with pytest.warns(SweepWarning, match="totals or averages are left out: 4$"):
        assert_plain(read(PLAIN + "Mean,12.5,\nEnd of data\n"))


@pytest.mark.parametrize(
    ("unit", "value"), [("MPA S", 0.034), ("MPA.S", 0.034), ("CP", 0.034), ("PA S", 34)]
)
def test_a_viscosity_in_capitals(unit, value):
    section = {"SHEAR_RATE (1/S)": [10], f"ETA_OUT ({unit})": [34], "regime": "tumbling"}
    parameters = {name: v for name, v in PHYSICAL.items() if name != "eta_out"} | {"duration": 9}
    sweep = Sweep(measure="misfit", measurements=section, parameters=parameters)
    assert resolve(sweep).plan.settings.measurements.conditions["eta_out"] == [value]


def test_the_advice_for_an_unknown_unit_offers_no_other_one(read):
    with pytest.raises(SweepError, match=r"set eta_out_unit to the unit that is meant$"):
        read("shear_rate,eta_out (MPa s),regime\n10,34,tumbling\n")
