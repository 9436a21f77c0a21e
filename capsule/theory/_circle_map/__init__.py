"""The compiled circle map of the refined theory. docs/refined-theory.md derives its formulas.

A nearly round capsule in shear flow either tumbles or swings each time its angle Σ, which advances
with the flow, passes a multiple of π. That moment is called a junction. The turn that follows is
the flip. The circle map takes the phase of the forcing at one junction to that at the next. The
clock s is half the strain, and the slip is what s gains on Σ from one junction to the next.

`periodic` and `tabulated` average the forcing over a junction. `flip` turns that into the direction
of the flip and the slip. `orbit` follows the map through a finite run, with `uncertainty` keeping
track of its errors, and `locking` studies its fixed points. Importing this package imports numba,
which takes half a second.
"""

from pathlib import Path

from capsule.integrator.common.cache import source_digest

DIGEST = source_digest(Path(__file__).parent)
