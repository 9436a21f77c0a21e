"""The examples in the manual.

Blocks marked `python` and `sh` are run, in the order of the page. A `toml` block that begins with
its file name is saved and run as a sweep; any other is checked for its keys.
"""

import re
import shlex
import tomllib
from pathlib import Path

import pytest

import sweeps
from sweeps.definition.schema import Definition, parse

ROOT = Path(__file__).parents[2]
PAGES = [*sorted(ROOT.glob("*.md")), *sorted(ROOT.glob("docs/*.md"))]
ADDRESS = "tcp://127.0.0.1:8786"


def blocks(text):
    return re.findall(r"^```(python|sh|toml)\n(.*?)^```", text, re.M | re.S)


def check_sweep_file(code):
    parse(Definition, tomllib.loads(code))
    if named := re.match(r"# (\S+\.toml)\n", code):
        Path(named[1]).write_text(code, "utf-8")
        assert (sweeps.lazy(named[1]).status == 0).all()


@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page.read_text("utf-8"))], ids=lambda page: page.name
)
def test_examples_run(page, command, request):
    text, names = page.read_text("utf-8"), {}
    if ADDRESS in text:
        text = text.replace(ADDRESS, request.getfixturevalue("shared").address)
    for language, code in blocks(text):
        if language == "toml":
            check_sweep_file(code)
        elif language == "python":
            exec(compile(code, page.name, "exec"), names)
        else:
            for line in code.splitlines():
                program, *arguments = shlex.split(line, comments=True)
                result = command(*arguments)
                assert (program, result.code) == ("sweeps", 0), f"{line}\n{result.err}"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        if "://" in target:
            continue
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text("utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]
