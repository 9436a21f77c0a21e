from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, strategies as st

from sweeps.errors import SweepError
from sweeps.tables import rows

HISTORY = [[0, 0.9, 1.8], [2.5, -1, 30]]
DATA = "0,2.5\n0.9,-1\n1.8,30\n"
MINUTES = "0,2.5\n0.015,-1\n0.03,30\n"
CLEAN = "time,rate\n" + DATA
NUMBERED = {"time": 1, "rate": 2}


@pytest.mark.parametrize(
    "text",
    [
        CLEAN,
        "SHEAR_RATE, Time\n2.5, 0\n−1, 9e-1\n+30, 1.8",
        '"t","γ̇","γ","T"\n"0","2,5",1,20\n"0,9","-1",2,20\n"1,8","30",3,20\n',
        "sep=;\nZeit [ms];Scherrate [1/s];\n0;2,5;\n;;\n900;-1;\n1800;30;\n;;\n",
        "Time (sequence)(s);Shear rate(s-¹);T(°C)\n0;2,5;20,0\n0,9;-1;20,0\n1,8;30;20,0\n",
        "Essai:\t1\t3\n\n\tN°\tTemps\tTaux de cisaillement\n\t\t\t\n\t\t[min]\t[1/s]\n"
        "\t1\t0\t2,5\n\t2\t0,015\t-1\n\t3\t0,03\t30\n",
        "Range,1,100\nOperator,me\nStep time,Shear rate\nmin,1/s\n" + MINUTES + "End of data\n",
        "TIME (MIN),SHEAR RATE (1/S)\n" + MINUTES,
        "time_min,shear_rate_per_s\n" + MINUTES,
        "t / min,gamma dot in s^-1\n" + MINUTES,
        "time,rate (1/min)\n0,150\n0.9,-60\n1.8,1800\n",
        "# time rate\n0 2.5\n# paused here\n0.9 -1\n1.8 30\n",
        "Time (s) Shear rate (1/s)\n0,0 2,5\n0,9 -1,0\n1,8 30,0\n",
        "Point no.  Time  Shear rate\n---  ---  ---\n1  0  2.5\n2  0.9  -1\n3  1.8  30\n",
        "time rate\n[min] [1/s]\n" + MINUTES.replace(",", " "),
        "time,rate,note\n0,2.5\n0.9,-1,step 1 of 2\n1.8,30\n",
        'Plate 2" wide,"new\n' + CLEAN,
    ],
)
def test_layouts(read, text):
    assert read(text) == HISTORY


@pytest.mark.parametrize(
    ("text", "message", "keys"),
    [
        (DATA, "line 1: no column names.*time = 1", NUMBERED),
        ("x,y\n" + DATA, "line 1: there is no time column.*1 'x', 2 'y'", {"time": "X", "rate": 2}),
        ("x (min),y\n" + MINUTES, "no time column", NUMBERED),
        ("x,y\nmin,1/s\n" + MINUTES, "no time column", NUMBERED),
        ("T,rate\n" + DATA, "no time column", {"time": "T"}),
        ("time,t,rate\n5,0,2.5\n6,0.9,-1\n7,1.8,30", "more than one", {"time": 2}),
        ("time,rate\n5,5\n6,6\n\nGap,1\n" + CLEAN, "line 6.*block = 2", {"block": 2}),
        (CLEAN + "\nGap,1\ntime,rate\n1,5\n6,6\n", "time restarts.*block = 1", {"block": 1}),
        ("time,rate\n0,1\n5,1\n\n" + DATA, "line 5: time restarts", {"block": 2}),
        ("time (λεπτά),rate\n" + MINUTES, "line 1.*set time_unit", {"time_unit": "min"}),
        ("time,rate\ns,s?¹\n" + DATA, "line 2.*set rate_unit", {"rate_unit": "1/s"}),
        ("Unit: min\ntime,rate\n" + MINUTES, "line 1 mentions 'min'", {"time_unit": "min"}),
        ("Motor in rpm\n" + CLEAN, "line 1 mentions 'rpm'", {"rate_unit": "1/s"}),
        ("t (ms);rate\n0;2,5\n900;-1\n1.800;30", "line 4.*set decimal", {"decimal": ","}),
    ],
)
def test_a_key_settles_what_is_refused_without_it(read, text, message, keys):
    with pytest.raises(SweepError, match=message):
        read(text)
    assert read(text, **keys) == HISTORY


@pytest.mark.parametrize(("mark", "other"), [".,", ",."])
def test_thousands_or_decimals(read, mark, other):
    text = f"time;rate\n0;1{mark}250\n1;2\n"
    with pytest.raises(SweepError, match=r"line 2.*thousands"):
        read(text)
    assert read(text, decimal=mark)[1] == [1.25, 2]
    assert read(text, decimal=other)[1] == [1250, 2]
    assert read(text + f"2;0{mark}5\n")[1] == [1.25, 2, 0.5]


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        ("", {}, "no line holds two numbers"),
        ("time,rate\n0,1\n", {}, "line 2 is the only row"),
        ("time,rate\n1,2\n1,3\n", {}, "every row has the time 1 s"),
        (CLEAN + DATA + CLEAN, {"block": 1}, 'line 5: time restarts.*block = "line 1"'),
        (CLEAN + "2;4\n", {}, "line 5, column 1"),
        ("no,time,rate\n1,0,2\n2,1,2\n3;2;2\n", {}, "line 4, column 2"),
        (CLEAN + "2\n", {}, "line 5, column 2: the field is empty"),
        ("time,rate\n0,2\n0,9,1\n", {}, "line 3 has 3 fields.*semicolons"),
        ("time rate stress\n0 1 2\n1 2\n2 1 2\n", {}, "line 3 has 2 fields"),
        ("no time rate\nmin 1/s\n1 0 2\n2 1 2\n", {}, "line 2 has 2 fields"),
        ("time,rate (rpm)\n" + DATA, {}, "wrong dimension"),
        ("time (s),rate\nmin,1/s\n" + DATA, {}, "line 1 says 's' but line 2 says 'min'"),
        ("time (min),rate\n" + DATA, {"time_unit": "s"}, "time_unit says 's' but line 1"),
        (CLEAN, {"time_unit": "m"}, "time_unit: .*wrong dimension"),
        (CLEAN, {"time": 2}, "both column 2"),
        (CLEAN, {"rate": 0}, "from 1 to 2"),
        (CLEAN, {"block": 2}, "only one block"),
        (CLEAN + CLEAN, {"block": 0}, "none of its steps"),
        (CLEAN, {"decimal": ";"}, "set decimal"),
    ],
)
def test_refusals(read, text, keys, message):
    with pytest.raises(SweepError, match=message):
        read(text, **keys)


@pytest.mark.parametrize("bad", ["", "NaN", "inf", "#DIV/0!", "####", "ca. 1", "1e999", "1_0", "-"])
@pytest.mark.parametrize("separator", ",;\t ")
@pytest.mark.parametrize("header", [True, False])
def test_no_damaged_row_is_skipped(read, bad, separator, header):
    for row, column in np.ndindex(4, 2):
        cells = [[str(time), "7"] for time in range(4)]
        cells[row][column] = bad
        text = "\n".join(map(separator.join, [["time", "rate"]] * header + cells))
        with pytest.raises(SweepError, match=rf"line {row + 1 + header}\b"):
            read(text, **({} if header else NUMBERED))


def test_line_limit(read, monkeypatch):
    monkeypatch.setattr(rows, "MAX_LINES", 3)
    with pytest.raises(SweepError, match="more than 3 lines"):
        read(CLEAN)


FINITE = st.floats(allow_nan=False, allow_infinity=False)


@given(
    history=st.dictionaries(FINITE, FINITE, min_size=2, max_size=6),
    style=st.sampled_from([",.", ";.", ";,", "\t.", "\t,", " .", " ,"]),
    order=st.permutations(range(3)),
    metadata=st.sampled_from(["", "Gap\t500 µm\n", "Run 4 of 7, 25 °C\n\n"]),
    newline=st.sampled_from(["\n", "\r\n", "\r", "\n\n"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"]),
)
def test_round_trip(read, history, style, order, metadata, newline, encoding):
    separator, mark = style
    times = sorted(history)
    table = [["Time [s]", "Shear rate [1/s]", "Viscosité"]]
    table += [[repr(x).replace(".", mark) for x in (t, history[t], 0.5)] for t in times]
    text = metadata + newline.join(separator.join(row[i] for i in order) for row in table)
    assert read(text, encoding) == [times, [history[t] for t in times]]


@given(
    st.lists(st.sampled_from([*'\n\n,,;\t "#.-e0129', "time", "rate", "(min)", CLEAN, DATA])),
    st.sampled_from([{}, NUMBERED, {"block": 2}, {"decimal": ","}, {"time": ""}]),
)
def test_any_text_is_a_history_or_refused(read, pieces, keys):
    with suppress(SweepError):
        times, rates = read("".join(pieces), **keys)
        assert len(times) == len(rates) >= 2
        assert times == sorted(set(times))
        assert np.isfinite([times, rates]).all()
