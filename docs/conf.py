"""How `make docs` builds the manual as a site.

The reference of functions, commands and parameters is generated here from the source. Equations
become MathML, so the site needs no network.
"""

import importlib
import inspect
import re
from importlib import metadata
from pathlib import Path

from docutils import nodes
from latex2mathml.converter import convert
from typer.main import get_command

import sweeps
from sweeps.cli import app
from sweeps.plan.parameters import HEADINGS, PARAMETERS

project = "capsule-sweeps"
release = metadata.version(project)
copyright = "The capsule-sweeps developers"
extensions = ["myst_parser", "sphinx.ext.autodoc", "numpydoc"]
exclude_patterns = ["generated", "*.ipynb"]
html_theme = "furo"
html_title = f"{project} {release}"
html_math_renderer = "mathml"
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
default_role = "literal"
autodoc_typehints = "none"
numpydoc_show_class_members = False
smartquotes = False  # They would spoil values such as "full" for copying.

_FLUSH_LEFT = 'style="text-align: left; padding-left: 0"'  # Some browsers ignore columnalign.
MODULES = ("sweeps", "capsule", "capsule.theory", "capsule.scaling", "capsule.geometry", "cluster")


def _in_rst(text):
    return f"```{{eval-rst}}\n{text}\n```\n"


def _python():
    for path in MODULES:
        module = importlib.import_module(path)
        own = (k for k, v in vars(module).items() if getattr(v, "__module__", None) == path)
        yield f"## {path}\n"
        for name in sorted(getattr(module, "__all__", None) or own, key=str.lower):
            value = getattr(module, name)
            if name.startswith("_"):
                continue
            if inspect.isclass(value):
                inherited = "   :inherited-members: int, tuple, BaseException\n"
                yield _in_rst(f".. autoclass:: {path}.{name}\n   :members:\n{inherited}")
            elif callable(value):
                yield _in_rst(f".. autofunction:: {path}.{name}")


def _commands():
    root = get_command(app)
    parent = root.make_context("sweeps", [], resilient_parsing=True)
    for name, command in root.commands.items():
        context = command.make_context(name, [], parent, resilient_parsing=True, terminal_width=84)
        yield f"## sweeps {name}\n\n```text\n{command.get_help(context)}\n```\n"


def _parameters():
    text = inspect.getdoc(sweeps.Sweep)
    keys = text[text.index("parameters : dict") : text.index("Attributes\n")]
    yield "## Keys\n\n| Key | Takes | Meaning |\n|---|---|---|"
    for name, kind, meaning in re.findall(r"(?m)^(\w+) : (.*)\n((?: .*\n)+)", keys):
        yield f"| `{name}` | {kind} | {' '.join(meaning.split())} |"
    for group, heading in HEADINGS.items():
        yield f"\n## {heading.partition('.')[0].partition(',')[0]}\n"
        yield "| Name | Unit | Range | Default | Meaning |\n|---|---|---|---|---|"
        for p in (p for p in PARAMETERS.values() if p.group == group):
            unit = "" if p.unit == "1" else p.unit
            default = "" if p.default is None else f"{p.default:g}"
            yield f"| `{p.name}` | {unit} | {p.allowed} | {default} | {p.meaning} |"


def _write_math(display):
    def visit(writer, node):
        # The converter knows an alignment only under the name of its unnumbered form.
        tex = node.astext().replace("{aligned}", "{align*}")
        tex = re.sub(r"\\(sin|cos|ln|exp)\b", r"\\,\\\1\\,", tex)  # It leaves no room round these.
        mathml = convert(tex, display=display).replace('columnalign="left"', _FLUSH_LEFT)
        wide = f'<div style="overflow-x: auto; padding: 0.5em 0">{mathml}</div>'
        writer.body.append(wide if display == "block" else mathml)
        raise nodes.SkipNode

    return visit, None


def _escape_bars(app, what, name, value, options, lines):
    """Keep an absolute value, as in |x|, from being read as a substitution."""
    lines[:] = [
        line if ">>>" in line or "..." in line else line.replace("|", r"\|") for line in lines
    ]


def setup(app):
    app.add_html_math_renderer("mathml", _write_math("inline"), _write_math("block"))
    app.connect("autodoc-process-docstring", _escape_bars)
    folder = Path(__file__).with_name("generated")
    folder.mkdir(exist_ok=True)
    for name, lines in (("python", _python), ("commands", _commands), ("parameters", _parameters)):
        (folder / f"{name}.txt").write_text("\n".join(lines()) + "\n", "utf-8")
