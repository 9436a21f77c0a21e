"""The kinds of file that instruments write: steps, clocks, totals and other quantities."""

import numpy as np
import pytest
from hypothesis import given, strategies as st

import sweeps
from capsule import PhysicalRun, ShearTable, mean_rates
from sweeps.errors import SweepError, SweepWarning
from sweeps.tables.shear.repeats import separate

HOLD = "[step]\nHold - 1\nStep time\tShear rate\ns\t1/s\n2\t7\n4\t7\n\n"
# Its row of units is shorter than its data, so it has no number.
SWING = "[step]\nSwing - 2\nStep time\tModulus\tTan\ns\tPa\n5\t1\t0.5\n6\t1\t0.5\n\n"
RAMP = "[step]\nRamp - 3\nShear rate\tStep time\n1/s\tmin\n1\t0.5\n3\t1\n\n"
ACTIONS = "Action name;Time (s);Shear rate (1/s);Gap\nUp;1;2;5\nUp;2;4;5\n"


def interval(number, *rows):
    heading = f"Interval:\t{number}\t{len(rows)}\nData:\tNo.\tTime\tShear Rate\n\t\t[s]\t[1/s]\n"
    return heading + "".join(f"\t{i}\t{t}\t{rate}\n" for i, (t, rate) in enumerate(rows, 1))


RUNNING = interval(1, (1, 5), (2, 5)) + interval(2, (3, 9)) + interval(3, (4, 1), (5, 1))


@pytest.mark.parametrize(
    ("text", "keys", "times", "rates"),
    [
        (RUNNING, {}, [1, 2, 3, 4, 5], [5, 5, 9, 1, 1]),
        (RUNNING, {"join": True}, [1, 2, 3, 4, 5], [5, 5, 9, 1, 1]),
        (RUNNING, {"block": 3}, [4, 5], [1, 1]),
        (RUNNING, {"block": ["interval 2", 3]}, [3, 4, 5], [9, 1, 1]),
        (
            RUNNING + interval(4, (1, 2), (2, 2)),
            {"block": [3, 4], "join": True},
            [4, 5, 6, 7],
            [1, 1, 2, 2],
        ),
        (HOLD + RAMP, {"join": True}, [2, 4, 34, 64], [7, 7, 1, 3]),
        (HOLD + HOLD.replace("2\t7\n4", "6\t7\n8"), {}, [2, 4, 6, 8], [7] * 4),
        (HOLD + SWING + RAMP, {"block": 1}, [2, 4], [7, 7]),
        (HOLD + SWING + RAMP, {"block": 2}, [30, 60], [1, 3]),
        (HOLD + SWING + RAMP, {"block": "2"}, [30, 60], [1, 3]),
        (HOLD + SWING + RAMP, {"block": "Ramp - 3"}, [30, 60], [1, 3]),
        (HOLD + SWING + RAMP, {"block": [1, 2], "join": True}, [2, 4, 34, 64], [7, 7, 1, 3]),
        (HOLD.replace("\t7", "\tNaN") + RAMP, {"block": 2}, [30, 60], [1, 3]),
        (HOLD.replace("s\t1/s", "??\t1/s") + RAMP, {"block": 2}, [30, 60], [1, 3]),
        (ACTIONS + "Rest;1;;5\nRest;2;;5\n", {"block": 1}, [1, 2], [2, 4]),
        (ACTIONS + "Rest;1;;\nRest;2;;\n", {"block": 1}, [1, 2], [2, 4]),
        (ACTIONS + "Rest;3;;5\nRest;4;;5\n", {"block": "up"}, [1, 2], [2, 4]),
        (ACTIONS + "Down;3;2;5\n", {"block": 1}, [1, 2, 3], [2, 4, 2]),
        ("t,rate\n0,1\n1,1\nStep 2\n2,3\n3,3\n", {}, [0, 1, 2, 3], [1, 1, 3, 3]),
        ("t,rate\n0,1\n1,1\n\nRun B\nRange,1,9\n\nt,rate\n2,3\n", {}, [0, 1, 2], [1, 1, 3]),
    ],
)
def test_steps(read, text, keys, times, rates):
    assert read(text, **keys) == [times, rates]


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        # 30 s follows 4 s, but a step time starts again.
        (HOLD + RAMP, {}, r"line 10: time restarts.*join = true.*1 'Hold - 1'.*2 'Ramp - 3'"),
        (
            HOLD + SWING + RAMP,
            {"join": True},
            r"line 10: there is no.*\), 'Swing - 2'.*2 'Ramp - 3'",
        ),
        (HOLD + SWING + RAMP, {"block": 3}, "none of its steps.*2 'Ramp - 3'"),
        (HOLD + SWING + RAMP, {"block": "Swing - 2"}, "there is no shear rate column"),
        (HOLD + HOLD, {"block": "Hold - 1"}, "more than one step"),
        (RUNNING, {"block": [1, 3]}, "gap in the clock"),
        (RUNNING, {"block": [2, 1]}, "in the order of the file"),
        (RUNNING, {"block": True}, "none of its steps"),
        (ACTIONS + "Rest;3;;5\n", {}, "line 4, column 3.*'Up'.*'Rest'"),
        ("a,b\n0,1\n1,1\nc,d\n2,1\n3,1\n", {"time": 1, "rate": 2}, "line 4: a table with other"),
        ("t,rate\n0,1\n5,1\nNaN,2\n1,2\n2,2\n", {"block": 2}, "line 4"),
        ("t,rate\n3,1\n2,1\n1,1\n", {"join": True}, "sort the rows"),
    ],
)
def test_steps_that_are_refused(read, text, keys, message):
    with pytest.raises(SweepError, match=message):
        read(text, **keys)


def test_explain_names_the_step(tmp_path):
    (path := tmp_path / "run.txt").write_text(HOLD + SWING + RAMP)
    cell = {"a1": 4e-6, "a2": 3e-6, "a3": 4e-6, "eta_in": 0.01, "eta_out": 0.02}
    sweep = sweeps.Sweep(
        parameters=cell | {"elastic_energy": 2e-17}, shear_table={"path": path, "block": 2}
    )
    assert "run.txt, step 2 'Ramp - 3'" in " ".join(str(sweeps.explain(sweep)).split())


@pytest.mark.parametrize(
    "heading",
    [
        "Strain (%)",
        "γ in %",
        "Strain %",
        "Shear strain",
        "Shear rate (rpm)",
        "RPM",
        "Speed [rad/s]",
        "n in U/min",
        "Drehzahl [1/min]",
        "n in 1/min",
        "Rate (K/min)",
        "Stress (Pa)",
        "Temperature (°C)",
        "Step time (s)",
    ],
)
@pytest.mark.parametrize("keys", [{}, {"rate_unit": "1/s"}, {"rate_unit": "1/min"}])
def test_no_key_makes_another_quantity_a_shear_rate(read, heading, keys):
    with pytest.raises(SweepError) as refusal:
        read(f"Time (s),{heading}\n0,1\n1,2\n", rate=2, **keys)
    assert "set rate_unit" not in str(refusal.value)


@pytest.mark.parametrize(
    "rows",
    [
        "Total,14,9\n",
        "SUMME,14,9\n",
        "Итого,14,9\n",
        ",14,9\n",
        "Total,,9\n",
        "\nStatistics\nMean,4.7,3\nMax,8,4\nStd. dev.,3,1\n",
    ],
)
def test_totals_are_no_data(read, rows):
    with pytest.warns(SweepWarning, match="are left out: (5|7, 8, 9)$"):
        assert read("No,t,rate\n1,2,2\n2,4,3\n3,8,4\n" + rows) == [[2, 4, 8], [2, 3, 4]]


def test_a_line_with_a_colon_is_a_remark(read):
    assert read("No,t,rate\n1,2,2\n2,4,3\nTotal:,6,5\n") == [[2, 4], [2, 3]]


def test_sums_alone_do_not_make_a_total(read):
    assert read("t,rate\n0,0\n10,5\n20,-5\n30,0\n60,0\n")[0] == [0, 10, 20, 30, 60]
    with pytest.warns(SweepWarning, match="line 5 is read, but adds up the rows above"):
        assert read("t,rate\n2,2\n4,3\n8,4\n14,9\n") == [[2, 4, 8, 14], [2, 3, 4, 9]]


def test_what_only_looks_like_a_total(read):
    ramp = [[0, 1, 2, 3], [0, 1, 2, 3]]
    assert read("t,rate\n0,0\n1,1\n2,2\n3,3\n") == ramp
    assert read("t,rate,note\n0,0,\n1,1,mean\n2,2,\n3,3,max\n") == ramp
    assert read("Step,t,rate\nMin,0,0\nMin,1,1\nMax,2,2\nMax,3,3\n") == ramp
    with pytest.raises(SweepError, match="line 4 has 'Keskiarvo' where the others"):
        read("No,t,rate\n1,2,2\n2,4,3\nKeskiarvo,3,2.5\n", join=True)


@pytest.mark.parametrize(
    ("heading", "cells", "elapsed"),
    [
        ("Time", ["0:00:59", "0:01:00,5", "26:00:00"], [1.5, 93541]),
        ("Time (mm:ss)", ["0:30", "1:10", "61:00"], [40, 3630]),
        ("Time [h]", ["0:30", "1:10", "2:00"], [2400, 5400]),
        ("Time", ["23:59:50", "00:00:00", "00:00:20"], [10, 30]),
        ("Time", ["11:59:59 AM", "12:00:01 PM", "1:00:00 PM"], [2, 3601]),
        ("Time", ["2024-02-28T23:00:00", "2024-02-29 01:00", "2024-03-01 00:00"], [7200, 90000]),
        ("Time", ["1/2/24 23:59:00", "1/3/24 0:01:00", "1/3/24 0:02:00"], [120, 180]),
        ("Time", ["999", "1 000,5", "2\u202f999"], [1.5, 2000]),
    ],
)
def test_clock_times_and_spaced_thousands(read, heading, cells, elapsed):
    rows = "".join(f"{cell};{rate}\n" for rate, cell in enumerate(cells))
    times, rates = read(f"Started;10:15:00\n{heading};Shear rate\n{rows}")
    assert ([time - times[0] for time in times[1:]], rates) == (elapsed, [0, 1, 2])


def test_a_clock_of_two_parts_needs_its_unit(read):
    text = "time,rate\n0:30,1\n1:00,2\n"
    with pytest.raises(SweepError, match='time_unit = "mm:ss"'):
        read(text)
    assert read(text, time_unit="mm:ss")[0] == [30, 60]
    assert read(text, time_unit="hh:mm")[0] == [1800, 3600]


@pytest.mark.parametrize(
    "text",
    [
        "Step time,Time,Rate\n9,1,5\n0,2,6\n",
        "Time,Elapsed time,Rate\n10:00:00,1,5\n10:00:01,2,6\n",
        "t_seg in s,t in s,ɣ in %,ɣ̇ in 1/s\n0,1,7,5\n1,2,8,6\n",
        "Range,1,9\nStarted,10:15:00,3\nt,rate,gap\n1,5,1\n2,6,1\n",
        "Step,t,rate\nUp,0:00:01,5\nUp,0:00:02,6\n",
        "T IN S,GP IN 1/S\n1,5\n2,6\n",
        "t in s;Á in 1/s\n1;5\n2;6\n",
        "Time\tShear rate\nMean value\tSet value\n[s]\t[1/s]\n1\t5\n2\t6\n",
        '"Time\n(s)","Shear rate\n(1/s)"\n1,5\n2,6\n',
        'note,t,rate\n"wait for\n2 or 3 min",1,5\n"""go""\n\n",2,6\n',
        't,rate,note\n1,5,"stray\n2,6,quotes"\n',
    ],
)
def test_headings_and_notes(read, text):
    assert read(text) == [[1, 2], [5, 6]]


def test_rounded_times(read):
    assert read("t,rate\n0,1\n1,2\n1,2\n2,3\n2,3\n") == [[0, 1, 2], [1, 2, 3]]
    # A rate of 4t, sampled four times a second, with the time written in whole seconds.
    exact = np.arange(-0.375, 5.5, 0.25)
    times, rates = separate(exact.round(), 4 * exact)
    np.testing.assert_allclose(rates[4:-4], 4 * times[4:-4])
    assert times[[0, -1]].tolist() == [0, 5]


def test_a_jump_moves_a_rigid_sphere_as_the_strain_says(read):
    table = ShearTable(*read("t,rate\n0,2\n10,2\n10,8\n15,8\n15,-1\n20,-1\n"))
    sphere = dict.fromkeys(("a1", "a3"), 1.0) | {"a2": 1 - 1e-6, "eta_in": 1e6, "eta_out": 1e-6}
    motion = mean_rates(PhysicalRun(**sphere, elastic_energy=0, shear_table=table, duration=20))
    strain = 2 * 10 + 8 * 5 - 5
    assert motion.mean_theta_rate + motion.mean_phi_rate == pytest.approx(-strain / 40, rel=1e-5)


@given(
    st.lists(st.tuples(st.integers(0, 6), st.integers(0, 3)), min_size=2, max_size=20),
    st.sampled_from([0, 1.7e9]),
)
def test_repeated_times_come_apart_and_keep_the_ends(rows, start):
    times, rates = np.array(sorted([*rows, (0, 1), (6, 1)], key=lambda row: row[0]), float).T
    apart, kept = separate(times + start, rates)
    assert np.all(np.diff(apart) > 0)
    assert apart[[0, -1]].tolist() == [start, start + 6]
    assert set(kept) == set(rates)
