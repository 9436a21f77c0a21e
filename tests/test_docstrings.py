"""The examples in the docstrings of the public names run, and print what they say."""

import doctest
import inspect

import pytest

from tests.docstrings import public_objects

EXAMPLES = {
    name: text for name, v in public_objects() if ">>>" in (text := inspect.getdoc(v) or "")
}
MAIN_ENTRY_POINTS = [
    *(f"sweeps.{name}" for name in ("Sweep", "run", "explain", "compare", "plot", "orbit", "lazy")),
    *(f"capsule.{name}" for name in ("ScaledRun", "PhysicalRun", "Capsule", "mean_rates")),
    *(f"capsule.{name}" for name in ("observe", "trajectory", "find_peak", "long_time_rates")),
]


def test_the_main_entry_points_have_examples():
    assert set(MAIN_ENTRY_POINTS) - set(EXAMPLES) == set()


@pytest.mark.parametrize("name", EXAMPLES)
def test_the_example_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(EXAMPLES[name], {}, name, None, None)
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    assert runner.run(example).failed == 0
