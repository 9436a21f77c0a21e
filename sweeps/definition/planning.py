"""Resolve a definition to a `Plan`, refusing whatever is missing, contradictory or out of reach."""

import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np

from capsule import Waveform
from capsule.searches.boundary import DEFAULT_RESOLUTION
from capsule.waveform import HARMONIC
from sweeps.definition.checking import check_plan
from sweeps.definition.gridding import build_grid
from sweeps.definition.input_warnings import slips
from sweeps.definition.linking import resolve_names, tie
from sweeps.definition.measurements import build_measurements
from sweeps.definition.naming import canonical, sort_entries
from sweeps.definition.schema import Definition, Search, Wave, unknown
from sweeps.definition.scope import Scope
from sweeps.definition.tables import build_table
from sweeps.definition.values import about
from sweeps.errors import SweepError, SweepWarning
from sweeps.measures import MEASURES, measure_of
from sweeps.measures.tumbling_rate import OBSERVABLES
from sweeps.plan.grid import Grid
from sweeps.plan.parameters import PARAMETERS
from sweeps.plan.plan import Interval, Plan, Settings

_REQUIRED = {
    False: ("lam", "sigma_final"),
    True: ("a1", "a2", "a3", "eta_in", "eta_out", "duration"),
}
_REPLACED_BY_TABLE = ("shear_rate", "shear_amplitude", "frequency", "phase0")


def _waveform(wave: Wave | None) -> Waveform:
    if wave is None:
        return HARMONIC
    if wave.preset is not None and wave.amplitudes is None and wave.phases is None:
        return Waveform.preset(wave.preset, **({"terms": wave.terms} if wave.terms else {}))
    if wave.amplitudes is not None and wave.preset is None and wave.terms is None:
        phases = [0.0] * len(wave.amplitudes) if wave.phases is None else wave.phases
        return Waveform(tuple(wave.amplitudes), tuple(phases))
    raise SweepError("give either preset (with terms), or amplitudes (with phases)")


def _interval(search: Search | None, scope: Scope) -> Interval | None:
    if search is None:
        return None
    along = canonical(search.along, scope.variables)
    if scope.parameter(along).group == "peak":
        raise SweepError(f"the motion does not depend on {along}; search along another parameter")
    start, stop = (scope.number(along, end) for end in (search.start, search.stop))
    scope.parameter(along).check(np.array([start, stop]))
    # In SI a parameter may be tiny throughout, so the default follows a short interval down.
    resolution = DEFAULT_RESOLUTION * min(abs(stop - start), 1)
    if search.resolution is not None:
        resolution = scope.number(along, search.resolution)
    if start == stop or not resolution > 0:
        raise SweepError("start and stop must differ, and resolution must be positive")
    return Interval(along, start, stop, resolution)


def _observables(given: object) -> tuple[str, ...]:
    if isinstance(given, bool):
        return tuple(OBSERVABLES) if given else ()
    if not isinstance(given, list | tuple):
        raise SweepError("observables must be true, false or a list of names")
    for name in given:
        if not isinstance(name, str) or name not in OBSERVABLES:
            raise SweepError(unknown("observable", name, OBSERVABLES))
    return tuple(name for name in OBSERVABLES if name in given)


def _settings(definition: Definition, names: list[str], scope: Scope, folder: Path) -> Settings:
    d = definition
    if d.measure not in MEASURES:
        raise SweepError(unknown("measure", d.measure, MEASURES))
    with about("waveform"):
        waveform = _waveform(d.waveform)
    with about("boundary"):
        interval = _interval(d.boundary, scope)
    if (d.measure == "boundary") != (interval is not None):
        raise SweepError('measure = "boundary" and a [boundary] section go together; add the other')
    observables = _observables(d.observables)
    if observables and d.measure != "tumbling_rate":
        raise SweepError('observables go with measure = "tumbling_rate" only; remove them')
    if d.max_turns and d.measure != "long_time":
        raise SweepError('max_turns goes with measure = "long_time" only; remove it')
    measurements = build_measurements(d, folder)
    names = [*names, *([interval.along] if interval else [])]
    for name in measurements.conditions if measurements else ():
        if name in names:
            raise SweepError(f"{name} is a column of [measurements]; remove it from [parameters]")
        names.append(name)
    scaled, physical = (
        [n for n in names if scope.parameter(n).group == g] for g in ("scaled", "physical")
    )
    physical += ["shear_table"] if d.shear_table else []
    if scaled and physical:
        raise SweepError(
            f"scaled ({', '.join(scaled)}) and physical ({', '.join(physical)}) parameters are "
            "mixed; use one kind only"
        )
    if physical and d.clock != "time":
        raise SweepError("a physical sweep runs on the time clock; remove clock")
    return Settings(
        d.model,
        d.clock,
        d.measure,
        bool(physical),
        d.tolerance,
        d.max_steps,
        observables,
        waveform,
        interval,
        max_turns=d.max_turns or Settings.max_turns,
        measurements=measurements,
        variables=tuple(sorted(scope.variables.items())),
    )


def _defaults(plan: Plan, scope: Scope) -> dict[str, float]:
    """The parameters that are left out and have a default. Others that are needed are refused."""
    settings, measure = plan.settings, measure_of(plan.settings)
    given = {*plan.grid.names, *scope.links}
    for name in measure.supplied():
        if name in given:
            verb = "varies" if name == measure.searched() else "sets"
            raise SweepError(f'measure = "{settings.measure}" {verb} {name} itself; remove it')
    given |= set(measure.supplied())
    for name in given:
        if scope.parameter(name).group == "peak" and name not in measure.own_parameters():
            raise SweepError(f'{name} needs measure = "peak_width"; set that, or remove {name}')
    unused = {"rho1" if "chi_inv" in given else "chi_inv1"} - given
    if "surface_viscosity" in given:  # or the results would list a membrane viscosity of 0
        unused.add("membrane_viscosity")
    if plan.table is not None:
        clash = [name for name in _REPLACED_BY_TABLE if name in given]
        clash += ["waveform"] if settings.waveform != HARMONIC else []
        if clash:
            raise SweepError(
                f"[shear_table] fixes the whole flow, so {clash[0]} cannot be set or varied"
            )
        if settings.measure == "long_time" and not plan.table.periodic:
            raise SweepError(
                "a shear table that does not repeat has no long-time limit; set periodic = true in "
                "[shear_table]"
            )
        unused |= set(_REPLACED_BY_TABLE)
    groups = ("both", "physical" if settings.physical else "scaled")
    defaults = {
        name: float(p.default)
        for name, p in PARAMETERS.items()
        if p.default is not None and name not in given | unused
        if p.group in groups or name in measure.own_parameters()
    }
    if plan.table is not None and not plan.table.periodic and "duration" not in given:
        defaults["duration"] = plan.table.span
    missing = [name for name in _REQUIRED[settings.physical] if name not in given | set(defaults)]
    if missing:
        raise SweepError(f"[parameters] lacks {', '.join(missing)}; add what is missing")
    return defaults


def build_plan(definition: Definition, folder: Path) -> Plan:
    """`folder` is what a table's path is relative to."""
    entries = sort_entries(definition)
    scope = Scope(entries.variables)
    resolve_names(scope, entries.single, entries.varied)
    grid = build_grid(definition, entries, scope)
    settings = _settings(definition, [*grid.names, *scope.links], scope, folder)
    with about("shear_table"):
        plan = Plan(settings, grid, build_table(definition.shear_table, folder))
    plan = replace(plan, grid=Grid(grid.fixed | _defaults(plan, scope), grid.dims))
    plan = tie(plan, scope.links)
    try:
        check_plan(plan)
    except ValueError as error:  # the physics checks its own input
        raise SweepError(str(error)) from None
    for message in slips(entries, scope, plan):
        warnings.warn(message, SweepWarning, stacklevel=4)
    return plan
