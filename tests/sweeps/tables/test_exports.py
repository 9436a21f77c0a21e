"""Made-up exports with the quirks of real ones, and the advice that their errors give."""

import re
import tomllib
import warnings
from pathlib import Path

import pytest

from sweeps.errors import SweepError, SweepWarning
from sweeps.tables.shear.table import read_shear_table
from tests.sweeps.tables.test_instruments import ACTIONS, HOLD, RAMP, RUNNING, SWING, interval
from tests.sweeps.tables.workbooks import write_workbook

EXPORTS = Path(__file__).with_name("exports")
CLEAN = "time,rate\n0,1\n1,2\n"


def lists(path, **keys):
    return [column.tolist() for column in read_shear_table(path, **keys)[:2]]


@pytest.mark.parametrize(
    ("name", "times", "rates"),
    [
        ("side-table.csv", [5, 10, 15], [100, 100, 150]),
        ("summary-sheet.xlsx", [1, 2, 3], [10, 20, 30]),
        ("run-time.txt", [0, 30, 60], [1, 2, 3]),
        ("stress-named-t.txt", [0, 1, 2], [0.1, 0.1, 0.1]),
        ("cyrillic-unit.csv", [5, 10, 15], [100, 75, 50]),
        ("label-row.txt", [0, 1, 2], [1, 2, 3]),
        ("short-rows.csv", [0, 4, 8], [1, 3, 5]),
    ],
)
def test_the_path_is_enough(name, times, rates):
    assert lists(EXPORTS / name) == [times, rates]


@pytest.mark.parametrize(
    ("name", "message", "times"),
    [
        ("invalid-point.csv", "neither a time nor a shear rate are left out: 5$", [1, 2, 4]),
        ("unmeasured-interval.txt", "nothing is recorded from 3 to 64 s", [1, 2, 3, 64, 65, 66]),
        ("errors.xls", "holds errors such as #REF!", [0, 1, 3]),
    ],
)
def test_missing_points_get_a_warning(name, message, times):
    with pytest.warns(SweepWarning, match=message):
        assert lists(EXPORTS / name)[0] == times


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        (interval(1, (1, 5), (2, 5)) + interval(2) + interval(3, (4, 1)), {}, "no valid point"),
        (interval(1, (1, 5), (2, 5)) + interval(3, (60, 1), (61, 1)), {}, "from 2 to 60 s"),
        ("Time (s),Rate (K/min)\n0,5\n9,5\n\n" + CLEAN, {}, "line 1 has no shear rate"),
        (HOLD + SWING, {}, "line 10 has no shear rate, and is left out"),
        (CLEAN + "invalid,invalid\n3,1\n4,1\n", {}, "line 4 has no time, and is left out"),
        ("5,1\n6,1\n" + CLEAN, {}, "line 1 has no time, and is left out"),
        ("t,rate,f (Hz)\n1,3,1\n3,3,1\n", {"rate": "rate"}, "oscillatory step"),
    ],
)
def test_flow_that_is_not_known_gets_a_warning(read, text, keys, message):
    with pytest.warns(SweepWarning, match=message):
        read(text, **keys)


@pytest.mark.parametrize(
    "text",
    [
        CLEAN + "\nResults\nYield stress,Viscosity,Index\n1,2,3\n",
        "Elapsed time (%),t (s),Rate (rpm),Shear rate\n0,0,9,1\n100,1,9,2\n",
        "Time,Time (s),Rate\n10:00:00,0,1\n10:00:01,1,2\n",
        "time,rate,F (N),Ω (rad/s),Frequency (Hz)\n0,1,3,3,0\n1,2,3,3,\n",
        "time,rate,frequency (Hz)\n0,1,0.01\n1,2,0.01\n",  # which samples the oscillation itself
    ],
)
def test_other_tables_and_columns_do_not_disturb(read, text):
    assert read(text) == [[0, 1], [1, 2]]


@pytest.mark.parametrize(
    "heading",
    ["Frequency (Hz)", "Angular Frequency [rad/s]", "omega in rad/s", "Freq", "G' in Pa"],
)
def test_an_amplitude_is_no_shear_rate(read, heading):
    with pytest.raises(SweepError, match="line 2 starts an oscillatory step"):
        read(f"time;rate;{heading}\n5;3;0,5\n10;3;0,5\n")


def test_a_scale_factor_below_a_unit_is_no_label(read):
    with pytest.raises(SweepError, match="x1000"):
        read("time,rate\ns,1/s\nx1000,\n0,1\n1,2\n")


def test_point_numbers_are_not_offered_as_times():
    with pytest.raises(SweepError, match=r"no time column.*export the table again") as refusal:
        lists(EXPORTS / "no-time.csv")
    assert " = " not in str(refusal.value)


@pytest.mark.parametrize("error", ["#REF!", "#N/A", "=A1"])
@pytest.mark.parametrize("position", [2, 3])
@pytest.mark.parametrize("columns", [(0, 1), (1,)])
def test_errors_in_a_workbook_are_refused(tmp_path, error, position, columns):
    rows = [["time", "rate"], [0, 1], [5, 2]]
    rows.insert(position, [error if column in columns else position for column in (0, 1)])
    with pytest.raises(SweepError, match=rf"line {position + 1}, column {columns[0] + 1}: '#"):
        lists(write_workbook(tmp_path / "errors.xlsx", {"Data": rows}))


SETTING = r'\w+ = (?:\[[^\]]*\]|"[^"]*"|-?\w+(?:\.\d+)?)'


def advised_settings(message):
    """Return each set of keys that a message tells the user to write."""
    found = re.findall(rf"(?:set|as in|such as|or) ({SETTING}(?: and {SETTING})?)", message)
    return [tomllib.loads(re.sub(r" and (?=\w+ = )", "\n", each)) for each in found]


def follow_advice(read, keys, rounds=3):
    """Return the results of following every piece of advice, and of each further error's advice."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", SweepWarning)
            return [read(**keys)]
    except SweepError as error:
        message = str(error)
    choices = advised_settings(message)
    assert choices and rounds, message
    assert all(keys | choice != keys for choice in choices), message
    return [each for choice in choices for each in follow_advice(read, keys | choice, rounds - 1)]


@pytest.mark.parametrize(
    ("name", "keys", "times", "rates"),
    [
        ("step-numbers.csv", {}, [1, 2, 3, 4], [50, 50, 40, 20]),
        ("step-numbers.csv", {"block": 1}, [1, 2, 3, 4], [50, 50, 40, 20]),
        ("oscillation.csv", {}, [1, 2, 3], [10, 10, 10]),
    ],
)
def test_the_advice_for_an_export_leads_to_its_flow(name, keys, times, rates):
    assert [times, rates] in follow_advice(lambda **k: lists(EXPORTS / name, **k), keys)


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        ("0,1\n1,2\n", {}),
        ("x,y\n0,1\n1,2\n", {}),
        ("No.,Stress (Pa),x,y\n1,5,0,1\n2,5,1,2\n", {}),
        (CLEAN, {"time": "Zeit"}),
        ("time,t,rate\n5,0,1\n7,1,2\n", {}),
        ("time,rate,shear rate\n0,1,3\n1,2,3\n", {}),
        ("time,rate\n0:30,1\n1:00,2\n", {}),
        ("time;rate\n0;1,250\n1;2\n", {}),
        (CLEAN + CLEAN, {}),
        (CLEAN + CLEAN, {"block": 7}),
        (CLEAN + "0,1\n1,2\n" + CLEAN, {"block": 1}),
        (HOLD + RAMP, {}),
        (HOLD + HOLD, {"block": "Hold - 1"}),
        (HOLD + SWING + RAMP, {}),
        (HOLD + SWING + RAMP, {"join": True}),
        (HOLD + SWING + RAMP, {"block": "Swing - 2"}),
        (HOLD.replace("\t7", "\tNaN") + RAMP, {}),
        (RUNNING, {"block": [1, 3]}),
        (RUNNING, {"block": [2, 1]}),
        (ACTIONS + "Rest;3;;5\nUp;4;1;5\n", {}),
        (";GP in 1/s;Tau in Pa;t in s\n1|1;;7;1\n1|2;;7;2\n2|1;5;7;3\n2|2;5;7;4\n", {}),
        ("a,b\n0,1\n1,1\nc,d\n2,1\n3,1\n", {"time": 1, "rate": 2}),
    ],
)
def test_all_advice_works_when_it_is_followed(read, text, keys):
    with pytest.raises(SweepError):
        read(text, **keys)
    for times, rates in follow_advice(lambda **k: read(text, **k), keys):
        assert len(times) == len(rates) >= 2


@pytest.mark.parametrize(
    "text", ["time (λεπτά),rate\n0,1\n1,2\n", "time (m),rate\n0,1\n1,2\n", "Unit: min\n" + CLEAN]
)
def test_no_unit_is_guessed_for_the_user(read, text):
    with pytest.raises(SweepError, match="set time_unit") as refusal:
        read(text)
    assert not advised_settings(str(refusal.value))
    assert read(text, time_unit="min") == [[0, 60], [1, 2]]


def test_noise_does_not_hide_an_oscillation(read):
    text = "Time,Frequency,Shear rate,Rate amplitude\n6,1,0.00003,0.6\n12,1,-0.00002,1.9\n"
    with pytest.raises(SweepError, match="line 2 starts an oscillatory step") as refusal:
        read(text)
    assert not advised_settings(str(refusal.value))


def test_a_frequency_is_not_offered_as_the_shear_rate(read):
    with pytest.raises(SweepError, match=r"no shear rate column.*; export the shear rate"):
        read("t in s,f in Hz,G' in Pa\n10,0.1,500\n20,1,520\n")


def test_the_advice_names_the_sheet_if_the_others_differ(tmp_path):
    one = [["Time (s)", "Load (Pa)", "Stress (Pa)"], [0, 1, 1], [1, 2, 2]]
    two = [["Time (s)", "Shear rate", "Shear rate"], [0, 3, 7], [1, 4, 8]]
    path = write_workbook(tmp_path / "a.xlsx", {"one": one, "two": two})
    assert follow_advice(lambda **keys: lists(path, **keys), {}, rounds=1) == [[[0, 1], [3, 4]]]


def test_a_unit_in_latin_and_cyrillic_letters(read):
    assert read("Time (s),Shear rate (1/ce\u043a)\n5,50\n10,25\n") == [[5, 10], [50, 25]]


def test_rows_that_all_lack_the_last_column_are_read_with_a_warning(read):
    text = "time\tstress\trate\tforce\ns\tPa\t1/s\tN\n0   0.0   2\n1   3.1   2\n"
    with pytest.warns(SweepWarning, match="the last columns are taken to be the missing ones"):
        assert read(text) == [[0, 1], [2, 2]]
    assert read(text, time=1, rate=3) == [[0, 1], [2, 2]]
