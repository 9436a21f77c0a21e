"""The keys and sections of a sweep file, as pydantic models, and the messages for wrong ones.

`Definition` is the whole file. The values of parameters pass through unchecked, because their
meaning depends on their unit and on the other names in the sweep. The docstring of `Sweep`
describes each key. The names of the classes are pinned by the test of the public interface.
"""

import reprlib
from pathlib import Path
from typing import Annotated, Any, Literal, TypeVar

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, model_validator

from capsule.models import MODELS
from capsule.runs import DEFAULT_MAX_STEPS, DEFAULT_TOLERANCE, TOLERANCE_RANGE, Clock
from sweeps.errors import SweepError, unknown
from sweeps.formulas.quantity import to_si
from sweeps.plan import limits
from sweeps.plan.parameters import ALIASES, PARAMETERS

MAX_TITLE_LENGTH = 200


def _whole(value: Any) -> int:
    """A whole number, which may be written as 1e6 or as "2^10"."""
    number = to_si(value, "1")
    if number != int(number):
        raise ValueError(f"{number:g} is not a whole number")
    return value if isinstance(value, int) else int(number)


def _columns_of_frame(value: Any) -> Any:
    """Turn a DataFrame into a dict of its columns. An index with a name, such as time, is one."""
    if not hasattr(value, "columns"):
        return value
    has_named_index = all(value.index.names) and not set(value.index.names) & set(value.columns)
    frame = value.reset_index() if has_named_index else value
    if frame.columns.has_duplicates:
        raise ValueError("two columns have the same heading; rename one")
    return {str(heading): column for heading, column in frame.items()}


Angle = Annotated[float, BeforeValidator(lambda value: to_si(value, "rad"))]
PureNumber = Annotated[float, BeforeValidator(lambda value: to_si(value, "1"))]
Whole = Annotated[int, BeforeValidator(_whole)]
Count = Annotated[Whole, Field(ge=1, le=limits.MAX_DIMENSION)]
Value = Any  # a number or a string, whose unit is that of its parameter


class Section(BaseModel):
    """A TOML table with a fixed set of keys. Any other key is refused."""

    model_config = ConfigDict(frozen=True, defer_build=True)  # a validator is built on first use

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, data: Any) -> Any:
        for key in data if isinstance(data, dict) else ():
            if key in cls.model_fields:
                continue
            if key in PARAMETERS or key in ALIASES:
                raise ValueError(f"{key} is a parameter; move it to [parameters]")
            raise ValueError(unknown("key", key, cls.model_fields))
        return data


class Span(Section):
    """Two ends, as in a uniform distribution of `[samples]`."""

    start: Value
    stop: Value
    scale: Literal["linear", "log"] = "linear"


class Range(Span):
    """Evenly spaced values between two ends, given by their number or by their step."""

    num: Count | None = None
    step: Value = None


class Normal(Section):
    """A normal or log-normal distribution of `[samples]`, cut off at `start` and `stop`."""

    mean: Value
    sd: Value
    scale: Literal["linear", "log"] = "linear"
    start: Value = None
    stop: Value = None


class Sampling(Section):
    """The keys of `[samples]` that say how to sample. Its other keys are the sampled names."""

    method: Literal["sobol", "latin_hypercube"] = "sobol"
    num: Count
    seed: Annotated[Whole, Field(ge=0, lt=2**63)] = 0


class Wave(Section):
    """The `[waveform]` section: the name of a wave, or its Fourier series."""

    preset: str | None = None
    terms: Annotated[Whole, Field(ge=1, le=limits.MAX_HARMONICS)] | None = None
    amplitudes: Annotated[list[PureNumber], Field(max_length=limits.MAX_HARMONICS)] | None = None
    phases: list[Angle] | None = None


class Table(Section):
    """The `[shear_table]` section: lists of times and rates, or a file and how to read it."""

    path: Path | None = None
    time: Any = None
    rate: Any = None
    periodic: bool = False
    time_unit: str | None = None
    rate_unit: str | None = None
    block: Any = None
    join: bool = False
    sheet: Any = None
    decimal: str | None = None


class Search(Section):
    """The `[boundary]` section: along which parameter to search, and between which values."""

    along: str
    start: Value
    stop: Value
    resolution: Value = None


class Definition(Section):
    """A whole sweep file."""

    name: Annotated[str, Field(min_length=1, max_length=MAX_TITLE_LENGTH)] = "sweep"
    model: Literal[tuple(MODELS)] = "full"  # type: ignore[valid-type]
    clock: Clock = "time"
    measure: str = "tumbling_rate"
    tolerance: Annotated[PureNumber, Field(ge=TOLERANCE_RANGE[0], le=TOLERANCE_RANGE[1])] = (
        DEFAULT_TOLERANCE
    )
    max_steps: Annotated[Whole, Field(ge=1, le=10**15)] = DEFAULT_MAX_STEPS
    max_turns: Annotated[Whole, Field(ge=256, le=2**20)] | None = None
    observables: Any = False
    variables: dict[str, Any] = {}
    parameters: dict[str, Any] = {}
    equations: dict[str, Any] | None = None
    cases: dict[str, Any] = {}
    samples: dict[str, Any] = {}
    waveform: Annotated[
        Wave | None, BeforeValidator(lambda v: {"preset": v} if isinstance(v, str) else v)
    ] = None
    shear_table: Table | None = None
    boundary: Search | None = None
    measurements: Annotated[dict[str, Any] | None, BeforeValidator(_columns_of_frame)] = None


_Section = TypeVar("_Section", bound=Section)


def parse(kind: type[_Section], data: Any) -> _Section:
    """Validate a section, and say in one line what is first found wrong with it."""
    try:
        return kind.model_validate(data)
    except ValidationError as error:
        problem = error.errors()[0]
    where = ".".join(map(str, problem["loc"]))
    given = reprlib.repr(problem["input"])
    if problem["type"] == "missing":
        raise SweepError(f"{where} is missing; add it")
    if problem["type"] == "value_error":
        message = str(problem["ctx"]["error"])
        raise SweepError(f"{where}: {message}" if where else message)
    if problem["type"] in ("model_type", "dict_type"):
        raise SweepError(f"{where or 'this'} must be a table of keys and values, not {given}")
    # The message of pydantic reads "Input should be ...".
    raise SweepError(f"{where} = {given}: it {problem['msg'].partition(' ')[2]}")
