"""The fits of many specimens together: what they say of the population, and their table."""

from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from sweeps.fitting.result import Estimate, Fit, as_text
from sweeps.output.html import html_notes, html_table
from sweeps.output.wording import plural

if TYPE_CHECKING:
    import xarray as xr

_HEADER = ["parameter", "mean", "its error", "spread", "error of one fit", "specimens", "unit"]
_LISTED_NAMES = 5
_MAX_REMARKS = 5
_COUNTS = {
    "chi_square": "least chi-square, without the outliers",
    "degrees_of_freedom": "degrees of freedom",
    "p_value": "chance of so large a chi-square; NaN if the noise was estimated",
    "outliers": "measured values that were left out",
    "fits": "1 if the model fits, 0 if it does not, and NaN if that is unknown",
}


@dataclass(frozen=True)
class Distribution:
    """One constant over a population, in SI units.

    Attributes
    ----------
    mean, mean_error : float
        The mean of the fitted values, and its standard error.
    spread : float
        The standard deviation between the specimens, beyond the errors of their fits. It is 0 if
        those errors explain all the scatter.
    fit_error : float
        The root mean square of those errors, each of which is half of a 68% interval.
    specimens : int
        The number of specimens that count: those that the model fits, and that fix this constant.
    unit : str
        The unit, which is "1" for a pure number.
    """

    mean: float
    mean_error: float
    spread: float
    fit_error: float
    specimens: int
    unit: str


def counted(fit: Fit, name: str) -> Estimate | None:
    """Return a specimen's estimate of a constant, if it counts for the population."""
    found = fit.parameters.get(name)
    return found if found and fit.fits is not False and None not in found.interval_68 else None


def _listed(names: list[str]) -> str:
    return ", ".join(names[:_LISTED_NAMES]) + (", ..." if names[_LISTED_NAMES:] else "")


@dataclass(frozen=True)
class Population:
    """The fits of all specimens of a sweep. Printing it gives a report.

    Attributes
    ----------
    parameters : dict of Distribution
        For each constant that at least two specimens fix, its `mean` and its `spread`.
    specimens : dict of Fit
        The fit of each specimen, by its name.
    failures : dict of str
        For each specimen without a fit, the reason.
    notes : list of str
        Everything that limits the result, in words.
    """

    parameters: dict[str, Distribution]
    specimens: dict[str, Fit]
    failures: dict[str, str]
    notes: list[str]

    @classmethod
    def of(cls, outcomes: dict[str, Fit | str], constants: list[str], uncertain: list[str]) -> Self:
        """Summarise the fit of each specimen, or the reason why it has none."""
        fits = {name: fit for name, fit in outcomes.items() if isinstance(fit, Fit)}
        failures = {name: why for name, why in outcomes.items() if isinstance(why, str)}
        good = [name for name, fit in fits.items() if fit.fits is not False]
        outliers = sum(fit.outliers for fit in fits.values())
        notes = [
            "The spread is the standard deviation among specimens, beyond the errors of the fits.",
            f"The model fits {sum(fit.fits is True for fit in fits.values()):,} of "
            f"{plural(len(outcomes), 'specimen')}, leaving out {plural(outliers, 'outlier')}.",
        ]
        if poor := [name for name, fit in fits.items() if fit.fits is False]:
            notes.append(
                f"Not counted, because the model does not fit: {_listed(poor)}. By chance that "
                f"happens to about 1 in 100. Specimen {poor[0]}: {fits[poor[0]].notes[0]}"
            )
        for why in list(dict.fromkeys(failures.values()))[:_MAX_REMARKS]:
            notes.append(
                f"No fit of {_listed([k for k in failures if failures[k] == why])}: {why}."
            )
        parameters = {}
        for name in constants:
            found = [each for fit in fits.values() if (each := counted(fit, name))]
            if loose := [k for k in good if not counted(fits[k], name)]:
                notes.append(
                    f"{name} is not determined in {plural(len(loose), 'specimen')} "
                    f"({_listed(loose)}). Such gaps can bias its mean; try a wider range."
                )
            if len(found) > 1:
                values = np.array([each.value for each in found])
                errors = np.ptp(np.array([each.interval_68 for each in found]), axis=1) / 2
                total, own = values.var(ddof=1), np.mean(errors**2)
                variances = (max(total, own) / values.size, max(total - own, 0), own)
                sizes = np.sqrt(variances).tolist()
                parameters[name] = Distribution(
                    float(values.mean()), *sizes, len(found), found[0].unit
                )  # type: ignore[call-arg]
        if uncertain:
            notes.append(
                f"Each specimen is taken to have its own error in {', '.join(uncertain)}. An error "
                "that all share would shift the means, and is not in their errors."
            )
        # The specimens' other notes, grouped by how they begin.
        remarks: dict[str, dict[str, str]] = {}
        for name in (k for k in good if any(counted(fits[k], each) for each in constants)):
            for note in fits[name].notes[1:]:
                if not note.startswith("Left out"):
                    remarks.setdefault(" ".join(note.split()[:5]), {}).setdefault(name, note)
        for group in sorted(remarks.values(), key=len, reverse=True)[:_MAX_REMARKS]:
            first = next(iter(group))
            others = f" and {plural(len(group) - 1, 'other')}" if len(group) > 1 else ""
            notes.append(f"Specimen {first}{others}: {group[first]}")
        return cls(parameters, fits, failures, notes)

    def to_dict(self) -> dict[str, Any]:
        """Convert the fits to plain Python data, which `json.dumps` accepts."""
        return asdict(self)

    def _table(self) -> tuple[str, list[list[str]]]:
        rows = [
            [
                name,
                f"{each.mean:.4g}",
                *(f"{size:.2g}" for size in (each.mean_error, each.spread, each.fit_error)),
                f"{each.specimens:,}",
                "" if each.unit == "1" else each.unit,
            ]
            for name, each in self.parameters.items()
        ]
        return f"Fits of {plural(len(self.specimens) + len(self.failures), 'specimen')}", rows

    def __str__(self) -> str:
        title, rows = self._table()
        only = [str(fit) for fit in self.specimens.values()] if len(self.specimens) == 1 else []
        return "\n".join([*only, as_text({title: [_HEADER, *rows] if rows else []}, self.notes)])

    def _repr_html_(self) -> str:
        return html_table(*self._table(), _HEADER) + html_notes(self.notes)


def as_dataset(outcomes: dict[str, Fit | str]) -> "xr.Dataset":
    """Arrange the fits along the dimension `specimen`. What a specimen lacks is NaN."""
    import xarray as xr  # slow to import

    variables: dict[str, Any] = {}

    def enter(name: str, row: int, value: Any, unit: str, meaning: str) -> None:
        if name not in variables:
            dims = ("specimen", "interval_end")[: 1 + np.ndim(value)]
            blank = np.full((len(outcomes), *np.shape(value)), np.nan)
            variables[name] = (dims, blank, {"long_name": meaning, "units": unit})
        variables[name][1][row] = np.array(value, float)  # which turns None into NaN

    for row, fit in enumerate(outcomes.values()):
        for name, found in fit.parameters.items() if isinstance(fit, Fit) else ():
            enter(name, row, found.value, found.unit, f"fitted {name}")
            for level, ends in ((68, found.interval_68), (95, found.interval_95)):
                enter(f"{name}_interval_{level}", row, ends, found.unit, f"{level}% interval")
        for name, sd in fit.noise.items() if isinstance(fit, Fit) else ():
            enter(f"{name}_sd", row, sd, "rad" if name == "theta" else "1", "estimated noise")
    for row, fit in enumerate(outcomes.values()):
        for name, meaning in _COUNTS.items():
            enter(name, row, getattr(fit, name, None), "1", meaning)
    notes = [" ".join(fit.notes) if isinstance(fit, Fit) else fit for fit in outcomes.values()]
    variables["notes"] = ("specimen", np.array(notes, object))
    labels = {"specimen": list(outcomes), "interval_end": ["low", "high"]}
    return xr.Dataset(variables, {name: np.array(each, object) for name, each in labels.items()})
