"""Describe what programs may rely on: python -m tests.release.surface > tests/release/NAME.json

Run that at a release. The description is flat: each key names one thing, and its value says how the
thing is used. `test_surface.py` holds every later version to all such files.
"""

import dataclasses
import enum
import importlib
import inspect
import json
import tempfile

from typer.main import get_command

import sweeps
from sweeps.cli import app
from sweeps.definition import schema
from sweeps.definition.templates import examples
from sweeps.measures import MEASURES
from sweeps.measures.tumbling_rate import OBSERVABLES
from sweeps.plan.parameters import ALIASES, PARAMETERS

PACKAGES = ("capsule", "capsule.theory", "cluster", "sweeps")
MODULES = ("capsule.scaling", "capsule.geometry", "sweeps.errors")
DOCUMENTED = (
    "capsule.waveform:HARMONIC",
    "sweeps:__version__",
    "sweeps.cli:main",
    "sweeps.measures:MEASURES",
    "sweeps.measures.base:Measure",
    "sweeps.variables:Variable",
)


def _public():
    for name in PACKAGES:
        yield from (f"{name}:{item}" for item in importlib.import_module(name).__all__)
    for name in MODULES:
        members = vars(importlib.import_module(name))
        for item in members.get("__all__", members):
            if getattr(members[item], "__module__", None) == name and not item.startswith("_"):
                yield f"{name}:{item}"
    yield from DOCUMENTED


def _default(value):
    return repr(value) if isinstance(value, str | int | float | None) else "some object"


def _call(path, function):
    parameters = inspect.signature(function).parameters.values()
    required = []
    for place, p in enumerate(parameters):
        if p.kind in (p.VAR_KEYWORD, p.VAR_POSITIONAL):
            yield f"{path}({p.kind.name})", True
            continue
        if p.kind != p.KEYWORD_ONLY:
            yield f"{path}(argument {place})", p.name
        if p.kind != p.POSITIONAL_ONLY:
            yield f"{path}({p.name}=)", True
        if p.default is p.empty:
            required.append(p.name)
        else:
            yield f"{path}({p.name}=) default", _default(p.default)
    yield f"{path} requires", sorted(required)


def _class(path, kind):
    if issubclass(kind, enum.Enum):
        yield from ((f"{path}.{member.name}", member.value) for member in kind)
    elif not issubclass(kind, BaseException):
        yield from _call(path, kind)
    bases = (b for b in kind.__mro__[1:] if b.__module__ not in ("abc", "enum") and b is not object)
    yield from ((f"{path} is a {base.__name__}", True) for base in bases)
    if dataclasses.is_dataclass(kind):
        yield from ((f"{path}.{field.name}", True) for field in dataclasses.fields(kind))
    if inspect.isabstract(kind):
        yield f"{path} subclass requires", sorted(kind.__abstractmethods__)
    ours = (b for b in kind.__mro__ if b.__module__.partition(".")[0] in PACKAGES)
    for name in sorted({name for base in ours for name in vars(base) if name[0] != "_"}):
        if not issubclass(kind, enum.Enum) or name not in kind.__members__:
            yield f"{path}.{name}", True
            if inspect.isroutine(member := getattr(kind, name)) and callable(member):
                yield from _call(f"{path}.{name}", member)


def python():
    for path in _public():
        module, name = path.split(":")
        value = getattr(importlib.import_module(module), name)
        yield path, True
        if inspect.isclass(value):
            yield from _class(path, value)
        elif callable(value):
            yield from _call(path, value)


def commands():
    root = get_command(app)
    for name, command in {"": root, **root.commands}.items():
        path = f"$ sweeps {name}".strip()
        options = [p for p in command.params if p.param_type_name == "option"]
        arguments = [p for p in command.params if p not in options]
        yield from ((f"{path} argument {place}", True) for place in range(len(arguments)))
        for option in options:
            for flag in option.opts + option.secondary_opts:
                yield f"{path} {flag}", "flag" if option.is_flag else "value"
        needed = [p.opts[0] for p in options if p.required]
        yield f"{path} requires", needed + [str(i) for i, p in enumerate(arguments) if p.required]


def sweep_files():
    for name, section in vars(schema).items():
        if inspect.isclass(section) and issubclass(section, schema.Section):
            fields = section.model_fields
            yield from ((f"key {name}.{key}", True) for key in fields)
            yield f"key {name} requires", sorted(k for k, f in fields.items() if f.is_required())
    for p in PARAMETERS.values():
        yield f"parameter {p.name}", p.unit
        if p.default is not None:
            yield f"parameter {p.name} default", float(p.default)
    yield from ((f"alias {alias}", name) for alias, name in ALIASES.items())
    for kind, names in (
        ("measure", MEASURES),
        ("observable", OBSERVABLES),
        ("example", examples()),
    ):
        yield from ((f"{kind} {name}", True) for name in names)


def _fields(path, data):
    for key, value in data.items():
        yield f"{path}.{key}", True
        if isinstance(value, dict) and key != "builds":  # whose keys are digests, not fields
            yield from _fields(f"{path}.{key}", value)


def outputs():
    """The fields of --json, and the variables of each kind of store."""
    scaled = {"alpha": 0.003, "lam": 0.02, "rho0": -1, "sigma_final": 40}
    physical = {"a1": 4e-6, "a2": 3e-6, "a3": 3e-6, "eta_in": 0.01, "eta_out": 0.02}
    physical |= {"elastic_energy": 1e-17, "shear_rate": 2, "duration": 20}
    search = {"along": "rho1", "start": 0, "stop": 3}
    kinds = {
        "peaks": sweeps.Sweep(parameters=scaled | {"rho1": 2}, measure="peak_width"),
        "edges": sweeps.Sweep(
            parameters=scaled | {"omega": 1}, measure="boundary", boundary=search
        ),
        "observed": sweeps.Sweep(parameters=physical, observables=True),
        "rates": sweeps.Sweep(parameters=scaled),
    }
    with tempfile.TemporaryDirectory() as folder:
        for kind, sweep in kinds.items():
            store = f"{folder}/{kind}.zarr"
            results = sweeps.run(sweep, store, progress=False)
            for name, variable in results.variables.items():
                yield f"store {kind}.{name}", variable.attrs.get("units")
        reports = {
            "status": sweeps.status(store),
            "compare": sweeps.compare(store),
            "diff": sweeps.diff(store, store),
            "explain": sweeps.explain(kinds["observed"]),
        }
    for name, report in reports.items():
        yield from _fields(f"json {name}", json.loads(json.dumps(report.to_dict())))


def surface():
    return dict(
        sorted(item for part in (python, commands, sweep_files, outputs) for item in part())
    )


def breaks(released, present):
    """What a program written for `released` could trip over. Additions are no break."""

    def holds(key, value):
        if key.endswith(" requires"):  # less may be required, never more
            return key in present and set(present[key]) <= set(value)
        return key in present and present[key] == value

    return [key for key, value in released.items() if not holds(key, value)]


if __name__ == "__main__":
    lines = (f"{json.dumps(key)}: {json.dumps(value)}" for key, value in surface().items())
    print("{\n" + ",\n".join(lines) + "\n}")
