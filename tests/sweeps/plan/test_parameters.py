"""The table of parameters agrees with what `help` and `sweeps parameters` say of them."""

import inspect
import math
import re

import pytest

from capsule._docstrings import entries
from sweeps import Sweep, SweepError
from sweeps.definition import schema
from sweeps.measures import MEASURES
from sweeps.measures.tumbling_rate import OBSERVABLES
from sweeps.plan.parameters import PARAMETERS, listing

HELP = entries(inspect.getdoc(Sweep))
UNIT_WORDS = {"rad": "radians|unit of `sigma_final`"}


@pytest.mark.parametrize("parameter", PARAMETERS.values(), ids=PARAMETERS)
def test_help_gives_the_unit_and_the_default_of_each_parameter(parameter):
    assert "\n    " in HELP[parameter.name]  # a description, below the name and the type
    entry = " ".join(HELP[parameter.name].split())
    if parameter.unit != "1":
        assert re.search(UNIT_WORDS.get(parameter.unit, f"in {parameter.unit}\\b"), entry)
    stated = re.search(r"default (\S+)", HELP[parameter.name].partition("\n")[0])
    default = stated and (math.pi / 4 if stated[1] == "π/4" else float(stated[1]))
    assert default == parameter.default
    assert re.search(rf"^  {parameter.name}\b.*\n      \S", listing(), re.MULTILINE)


def test_help_names_every_key_of_every_section():
    assert set(schema.Definition.model_fields) <= set(HELP)
    sections = {
        "parameters": [schema.Range],
        "samples": [schema.Sampling, schema.Normal],
        "waveform": [schema.Wave],
        "shear_table": [schema.Table],
        "boundary": [schema.Search],
    }
    named = {
        key: [k for kind in kinds for k in kind.model_fields] for key, kinds in sections.items()
    }
    for key, names in (named | {"measure": MEASURES, "observables": OBSERVABLES}).items():
        assert [name for name in names if not re.search(f'[`"]{name}[`"]', HELP[key])] == []


def test_one_parameter_is_described_alone():
    assert re.findall(r"^  (\w+)", listing("rho1"), re.MULTILINE) == ["rho1"]
    assert listing("λ") == listing("lam")
    with pytest.raises(SweepError, match="did you mean 'rho1'"):
        listing("rho11")
