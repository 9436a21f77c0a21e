"""The compiled circle map of the refined theory. docs/refined-theory.md derives its formulas.

The map takes the phase of the forcing at one junction to that at the next. `periodic` and
`tabulated` work out what a junction feels of the forcing. `flip` turns that into the direction of
the flip and the slip, which is how much the clock gains on Σ. `orbit` follows the map through a
finite run, with `uncertainty` keeping track of its errors, and `locking` studies its fixed points.

Throughout, the clock s is half the strain, κ is χ⁻¹, and m = (κ − 1)/(κ + 1).
Importing this package imports numba, which takes half a second.
"""

from pathlib import Path

from capsule.integrator.common.cache import source_digest

DIGEST = source_digest(Path(__file__).parent)
