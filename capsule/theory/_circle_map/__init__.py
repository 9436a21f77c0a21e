"""The compiled circle map of the refined theory. docs/refined-theory.md derives its formulas.

The flip is the turn that follows a junction, and the stable line is the quiet stretch between two
flips. The circle map takes the phase of the forcing at one junction to that at the next. The clock
s is half the strain, and the slip is what s gains on Σ from one junction to the next. κ = χ⁻¹ is
the inverse capillary number, and m = (κ − 1)/(κ + 1).

`periodic` and `forcing` average the forcing over a junction. `flip` turns that into the direction
of the flip and the slip. `orbit` follows the map through a finite run, and `mode_locking` studies
its fixed points. Importing this package imports numba, which takes half a second.
"""

from pathlib import Path

from capsule.integrator.common.cache import source_digest

DIGEST = source_digest(Path(__file__).parent)
