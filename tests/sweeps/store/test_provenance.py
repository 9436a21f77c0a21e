"""A private copy of the packages is upgraded under a process that has imported it."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import sweeps
from sweeps.store.format import provenance

HEAD = """
from importlib import import_module, reload
def upgrade(file):
    with open(file, "a") as source:
        source.write("NEW = True\\n")
def ask(name="build"):
    try:
        print(getattr(import_module("sweeps.store.format.provenance"), name)())
    except ValueError as error:
        print("refused" if "restart" in str(error) else error)
"""


@pytest.fixture
def python(tmp_path):
    for name in ("capsule", "cluster", "sweeps"):
        source = Path(sweeps.__file__).parents[1] / name
        shutil.copytree(source, tmp_path / name, ignore=shutil.ignore_patterns("__pycache__"))
    (tmp_path / "capsule" / "late.py").touch()

    def run(code):
        line, environment = [sys.executable, "-c", HEAD + code], os.environ | {"PYTHONPATH": "."}
        return subprocess.check_output(line, cwd=tmp_path, env=environment, text=True).split()

    return run


@pytest.mark.parametrize(
    "story",
    [
        "import sweeps, capsule.late; upgrade('capsule/late.py')",
        "import capsule.late; upgrade('capsule/late.py'); import sweeps",
        "import sweeps.errors; upgrade('sweeps/errors.py'); reload(sweeps)",
        "ask(); upgrade('capsule/late.py'); import capsule.late",
        "ask(); upgrade('capsule/added.py'); import capsule.added",
        "import capsule.late; ask(); upgrade('capsule/late.py'); reload(capsule.late)",
    ],
)
def test_a_possible_mixture_gets_no_name(python, story):
    assert python(f"{story}; ask(); ask('versions')")[-2:] == ["refused"] * 2


def test_a_process_that_has_its_modules_works_on_but_starts_nothing(python):
    story = "import capsule.late; ask(); upgrade('capsule/late.py'); ask(); ask('refresh')"
    before, after, fresh_start = python(story)
    assert (after, fresh_start) == (before, "refused")
    assert python("ask()") != [before]


def test_new_work_takes_the_name_of_new_code_that_is_not_loaded_yet(python):
    story = "ask(); upgrade('capsule/late.py'); ask('refresh'); import capsule.late; ask()"
    old, _, new = python(story)
    assert [new] == python("ask()") != [old]


def test_a_library_is_named_as_it_was_loaded(monkeypatch):
    monkeypatch.setattr("numpy.__version__", "as loaded")
    assert provenance.versions()["numpy"] == "as loaded"
