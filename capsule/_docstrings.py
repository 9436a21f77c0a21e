"""Descriptions of parameters that several functions share, so that each is written only once.

In the docstring of a function or class that is decorated with `with_descriptions()`, a line that
holds only ``{name}`` is replaced by the entry of that name. `help` thus shows the whole text.
"""

import inspect
import re
import textwrap
from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

from capsule.parameters import PARAMETERS

_Documented = TypeVar("_Documented")

# The formulas of the theory need omega, so its default holds only for runs and sweeps.
PHYSICS = "\n".join((replace(p, default=None) if p.name == "omega" else p).help for p in PARAMETERS)
PHYSICS += """
clock : {"time", "tracer"}, default "time"
    What drives the modulation. With "time" it is laboratory time, as in a rheometer. With "tracer"
    it is the capsule's own angle Σ, as in the paper's theory.
waveform : Waveform, default a cosine
    Shape of the periodic modulation.
model : {"full", "quasi_spherical", "deformable"}, default "full"
    The paper's full reduced model, its limit α = 0 for a nearly round capsule, or a capsule whose
    shape changes at constant area and volume. The last needs laboratory units.
tolerance : float, default 1e-7
    Error aimed at in one step of the integrator, in radians, from 1e-13 to 1e-3.
max_steps : int, default 10**10
    Number of steps after which the integration of a grid cell is given up.
run : ScaledRun or PhysicalRun
    The capsule, the flow and the length of the run. Each element of its arrays is one grid cell,
    and the results have the shape `run.shape`.
"""


def entries(table: str) -> dict[str, str]:
    """Split the text of a NumPy-style Parameters section into its entries, by parameter name."""
    found = re.finditer(r"^(\w+) : .*(?:\n +.*)*", inspect.cleandoc("\n" + table), re.MULTILINE)
    return {entry[1]: entry[0] for entry in found}


_PHYSICS_ENTRIES = entries(PHYSICS)


def with_descriptions(*tables: str) -> Callable[[_Documented], _Documented]:
    """Make a decorator that fills in the ``{name}`` lines of a docstring.

    The entries come from `PHYSICS` and from any further `tables` of the same form. A later table
    takes precedence.
    """
    known = _PHYSICS_ENTRIES | {k: v for table in tables for k, v in entries(table).items()}

    def fill_in(documented: _Documented) -> _Documented:
        if documented.__doc__:  # Python drops all docstrings when it runs with -OO.
            documented.__doc__ = re.sub(
                r"^( *)\{(\w+)\}$",
                lambda line: textwrap.indent(known[line[2]], line[1]),
                documented.__doc__,
                flags=re.MULTILINE,
            )
        return documented

    return fill_in
