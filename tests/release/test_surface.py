"""A program written against a release keeps working. The JSON files here are never edited."""

import json
from pathlib import Path

import pytest

from tests.release import surface

RELEASES = sorted(Path(__file__).parent.glob("*.json"))


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.stem)
def test_nothing_released_has_gone_or_changed(release):
    assert surface.breaks(json.loads(release.read_text("utf-8")), surface.surface()) == []


@pytest.mark.parametrize(
    ("later", "harmless"),
    [
        (lambda a, b=1, d=0, *, c=2, e=0: None, True),
        (lambda a=0, b=1, c=2: None, True),
        (lambda a, b=1: None, False),
        (lambda a, *, b=1, c=2: None, False),
        (lambda a, d=0, b=1, *, c=2: None, False),
        (lambda a, b=3, *, c=2: None, False),
        (lambda a, b=1, *, c=2, e: None, False),
    ],
)
def test_the_guard_tells_an_addition_from_a_break(later, harmless):
    old, new = (dict(surface._call("f", f)) for f in (lambda a, b=1, *, c=2: None, later))
    assert (surface.breaks(old, new) == []) == harmless
