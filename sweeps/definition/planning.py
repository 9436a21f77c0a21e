"""Turn a parsed sweep file into a `Plan`, and refuse what is missing or contradictory.

`build_plan` leads through all steps. The rest of this module builds the settings, which hold for
all grid cells, and fills in the parameters that the user left at their defaults.
"""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from capsule import ShearTable, Waveform
from capsule.models import MODEL_PARAMETERS
from capsule.motion.results import USUAL_OBSERVABLES
from capsule.searches.boundary import DEFAULT_RESOLUTION
from capsule.waveform import HARMONIC
from sweeps.definition.checking import check_plan, warn_of_likely_mistakes
from sweeps.definition.equations import read_equations
from sweeps.definition.gridding import build_grid, uncertainty
from sweeps.definition.naming import RATE_FROM_STRESS, Entries, canonical, sort_entries
from sweeps.definition.schema import Definition, Search, Wave
from sweeps.definition.scope import Scope, attach_links, resolve_names
from sweeps.definition.tables import build_table
from sweeps.errors import SweepError, about, unknown
from sweeps.measures import MEASURES, Measure, measure_of
from sweeps.measures.tumbling_rate import OBSERVABLES
from sweeps.plan.equations import ELASTIC
from sweeps.plan.grid import Grid
from sweeps.plan.links import Link
from sweeps.plan.parameters import PARAMETERS
from sweeps.plan.plan import SPECIMEN, Plan, SearchInterval, Settings

# Parameters without a default or an alternative. The runs check the choices among alternatives.
_REQUIRED_IF_SCALED = ("lam", "sigma_final")
_REQUIRED_IF_PHYSICAL = ("a1", "a2", "a3", "eta_in", "eta_out", "duration")
_REPLACED_BY_TABLE = ("shear_stress", "shear_rate", "shear_amplitude", "frequency", "phase0")
# The sections that only some measures read. Such a measure cannot do without its section.
_MEASURE_SECTIONS = ("boundary", "measurements")


def _waveform(wave: Wave | None) -> Waveform:
    if wave is None:
        return HARMONIC
    if wave.preset is not None and wave.amplitudes is None and wave.phases is None:
        return Waveform.preset(wave.preset, **({"terms": wave.terms} if wave.terms else {}))
    if wave.amplitudes is not None and wave.preset is None and wave.terms is None:
        phases = [0.0] * len(wave.amplitudes) if wave.phases is None else wave.phases
        return Waveform(tuple(wave.amplitudes), tuple(phases))
    raise SweepError(
        "give either preset, which may come with terms, or amplitudes, which may come with phases"
    )


def _search_interval(search: Search | None, scope: Scope) -> SearchInterval | None:
    """The `[boundary]` section in numbers."""
    if search is None:
        return None
    along = canonical(search.along, scope.variables)
    if along in PARAMETERS and not PARAMETERS[along].is_run_field:
        raise SweepError(f"the motion does not depend on {along}; search along another parameter")
    start, stop = (scope.number(along, end) for end in (search.start, search.stop))
    scope.parameter(along).check(np.array([start, stop]))
    # In SI units a parameter may be tiny throughout, so the default shrinks with a short interval.
    resolution = DEFAULT_RESOLUTION * min(abs(stop - start), 1)
    if search.resolution is not None:
        resolution = scope.number(along, search.resolution)
    if start == stop or not resolution > 0:
        raise SweepError("start and stop must differ, and resolution must be positive")
    return SearchInterval(along, start, stop, resolution)


def _observables(given: object) -> tuple[str, ...]:
    """The names that the key `observables` stands for, in a fixed order."""
    if isinstance(given, bool):
        return USUAL_OBSERVABLES if given else ()
    if not isinstance(given, list | tuple):
        raise SweepError("observables must be true, false or a list of names")
    for name in given:
        if not isinstance(name, str) or name not in OBSERVABLES:
            raise SweepError(unknown("observable", name, OBSERVABLES))
    return tuple(name for name in OBSERVABLES if name in given)


def _measures_that(have: Callable[[type[Measure]], bool]) -> str:
    """The measures that have some property, as a sweep file would name them."""
    return "measure = " + " or ".join(f'"{name}"' for name, kind in MEASURES.items() if have(kind))


def _check_own_key(measure: str, key: str, is_given: bool) -> None:
    """Refuse a key that the measure would ignore, and the lack of a section that it needs."""
    is_read = key in MEASURES[measure].OWN_KEYS
    readers = _measures_that(lambda kind: key in kind.OWN_KEYS)
    if key in _MEASURE_SECTIONS and is_given != is_read:
        remedy = "set that measure, or remove the section" if is_given else "add the section"
        reader = readers if is_given else f'measure = "{measure}"'
        raise SweepError(f"{reader} and a [{key}] section go together; {remedy}")
    if is_given and not is_read:
        raise SweepError(
            f'the key {key} has an effect only with {readers}, and not with "{measure}"; remove it'
        )


def _is_physical(definition: Definition, names: list[str], scope: Scope) -> bool:
    """Whether a sweep that sets `names` is in laboratory units. A mixture is refused."""
    scaled = [name for name in names if scope.parameter(name).group == "scaled"]
    physical = [name for name in names if scope.parameter(name).group == "physical"]
    if definition.shear_table:
        physical.append("shear_table")
    if scaled and physical:
        raise SweepError(
            f"scaled ({', '.join(scaled)}) and physical ({', '.join(physical)}) parameters are "
            "mixed; use one kind only"
        )
    if physical and definition.clock != "time":
        raise SweepError(
            "in a physical sweep the modulation always follows laboratory time; remove clock"
        )
    return bool(physical)


def _settings(
    definition: Definition, names: list[str], scope: Scope, folder: Path, table: ShearTable | None
) -> Settings:
    """What holds for all grid cells. `names` are the parameters and variables that are set."""
    if definition.measure not in MEASURES:
        raise SweepError(unknown("measure", definition.measure, MEASURES))
    with about("waveform"):
        waveform = _waveform(definition.waveform)
    with about("boundary"):
        interval = _search_interval(definition.boundary, scope)
    observables = _observables(definition.observables)
    for key in (*_MEASURE_SECTIONS, "max_turns"):
        _check_own_key(definition.measure, key, getattr(definition, key) is not None)
    _check_own_key(definition.measure, "observables", bool(observables))
    measurements = None
    if definition.measurements is not None:
        # Most sweeps have no table, and start sooner without the modules that read one.
        from sweeps.measurements.files import read_measurements
        from sweeps.measurements.section import Setting

        with about("measurements"):
            model = definition.model if definition.equations is None else None
            setting = Setting(names, scope.variables, table, model)
            measurements = read_measurements(definition.measurements, folder, setting)
    names = [*names, *([interval.along] if interval else [])]
    for name in measurements.conditions if measurements else ():
        if name in names:
            raise SweepError(f"{name} is a column of [measurements]; remove it from [parameters]")
        names.append(name)
    physical = _is_physical(definition, names, scope)
    equations: tuple[Link, ...] = ()
    if definition.equations is not None:
        with about("equations"):
            if definition.model != "full":
                raise SweepError("they take the place of a model; remove the setting model")
            equations = read_equations(definition.equations, scope, physical)
    return Settings(
        model=definition.model,
        clock=definition.clock,
        measure=definition.measure,
        physical=physical,
        equations=equations,
        tolerance=definition.tolerance,
        max_steps=definition.max_steps,
        observables=observables,
        waveform=waveform,
        boundary=interval,
        max_turns=definition.max_turns or Settings.max_turns,
        measurements=measurements,
        variables=tuple(sorted(scope.variables.items())),
        tilted="tilt0" in names,
    )


def _check_against_measure(settings: Settings, given: set[str]) -> None:
    """Refuse a given parameter that the measure sets itself, or that steers another measure."""
    measure = measure_of(settings)
    for name in given.intersection(measure.supplied()):
        verb = "varies" if name == measure.searched() else "sets"
        raise SweepError(f'measure = "{settings.measure}" {verb} {name} itself; remove {name}')
    steering = {name for name, parameter in PARAMETERS.items() if not parameter.is_run_field}
    if foreign := given & steering - set(measure.own_parameters()):
        name = min(foreign)
        owners = _measures_that(lambda kind: name in kind(settings).own_parameters())
        raise SweepError(f"{name} needs {owners}; set that measure, or remove {name}")


def _check_against_table(settings: Settings, given: set[str]) -> None:
    """Refuse anything that describes the flow beside a shear table."""
    given = given.difference(dict(settings.variables))
    clashes = [name for name in _REPLACED_BY_TABLE if name in given]
    if settings.waveform != HARMONIC:
        clashes.append("waveform")
    if clashes:
        raise SweepError(
            f"[shear_table] fixes the whole flow, so {clashes[0]} cannot be set or varied; remove "
            "one of the two"
        )


def _defaults(plan: Plan, given: set[str]) -> dict[str, float]:
    """The default of each parameter that the sweep has a use for, and that is not `given`."""
    settings = plan.settings
    # Of two forms of one quantity, the form that the user did not choose gets no default.
    unused = {"rho1" if "chi_inv" in given else "chi_inv1"}
    unused.update(p.name for p in MODEL_PARAMETERS if p not in settings.physics.PARAMETERS)
    if "surface_viscosity" in given:
        unused.add("membrane_viscosity")
    if plan.table is not None:
        unused.update(_REPLACED_BY_TABLE)
    groups = ("both", "physical" if settings.physical else "scaled")
    own = measure_of(settings).own_parameters()
    defaults = {
        name: float(parameter.default)
        for name, parameter in PARAMETERS.items()
        if parameter.default is not None and name not in given | unused
        if parameter.group in groups or name in own
    }
    if settings.equations and not settings.physical:  # They need only what they name.
        named = given.union(*(equation.inputs for equation in settings.equations))
        defaults |= {} if "alpha" in named else {"alpha": 0.0}
        if named.isdisjoint(("chi_inv", "rho0", ELASTIC)):
            defaults["chi_inv"] = 0.0
            defaults.pop("rho1", None)
    if plan.table is not None and not plan.table.periodic and "duration" not in given:
        defaults["duration"] = plan.table.span
    return defaults


def _completed(plan: Plan, scope: Scope) -> Plan:
    """The plan with its default values. Parameters too many or too few are refused."""
    given = {*plan.grid.names, *scope.links}
    _check_against_measure(plan.settings, given)
    given.update(measure_of(plan.settings).supplied())
    if plan.table is not None:
        _check_against_table(plan.settings, given)
    defaults = _defaults(plan, given)
    required = _REQUIRED_IF_PHYSICAL if plan.settings.physical else _REQUIRED_IF_SCALED
    if missing := [name for name in required if name not in given and name not in defaults]:
        raise SweepError(
            f"[parameters] lacks {', '.join(missing)}; the command `sweeps parameters` describes "
            "what to add"
        )
    return replace(plan, grid=Grid(plan.grid.fixed | defaults, plan.grid.dims))


def _with_errors(settings: Settings, entries: Entries, scope: Scope) -> Settings:
    """The settings with the values that are known with an error, which only a fit can use."""
    found = []
    for name, given in sorted(entries.uncertain.items()):
        with about(name):
            if settings.measurements is None:
                raise SweepError(
                    "outside a fit, mean and sd describe a distribution; move it to [samples]"
                )
            if "mean" not in given and name not in settings.measurements.conditions:
                raise SweepError("add its mean, or give it a column in [measurements]")
            found.append(uncertainty(name, given, scope))
    return replace(settings, uncertain=tuple(found))


def build_plan(definition: Definition, folder: Path) -> Plan:
    """Resolve and check a sweep. The paths of its tables are relative to `folder`."""
    entries = sort_entries(definition)
    scope = Scope(entries.variables)
    resolve_names(scope, entries.single, entries.varied)
    grid = build_grid(definition, entries, scope)
    with about("shear_table"):
        table = build_table(definition.shear_table, folder)
    settings = _settings(definition, [*grid.names, *scope.links], scope, folder, table)
    settings = _with_errors(settings, entries, scope)
    if "shear_stress" in (conditions := measure_of(settings).conditions()):
        if "shear_rate" in (*conditions, *grid.names, *scope.links):
            raise SweepError("the column shear_stress takes the place of shear_rate; remove one")
        resolve_names(scope, entries.single | RATE_FROM_STRESS, entries.varied)
    if settings.measurements and (count := len(settings.measurements.specimens)):
        if SPECIMEN in scope.variables:
            raise SweepError(f"the name {SPECIMEN} is taken by the specimens; rename the variable")
        grid = Grid(grid.fixed, {SPECIMEN: {SPECIMEN: np.arange(float(count))}} | grid.dims)
    plan = attach_links(_completed(Plan(settings, grid, table), scope), scope.links)
    with about(""):  # `capsule` checks its own input, and raises a plain ValueError
        check_plan(plan)
    warn_of_likely_mistakes(entries, scope, plan)
    return plan
