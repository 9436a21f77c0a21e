"""Say when a flow is too strong for a capsule to keep its shape, for `explain` and for fits.

Both estimates rest on the capillary number Ca = ηᵒγ̇R/Gₛ at the greatest shear rate. R is the
radius of a sphere of the same volume, and Gₛ the surface shear modulus that gives the capsule's
elastic energy barrier, in whichever form the elasticity was given.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from capsule import PhysicalRun
from capsule.runs import Run

# At this Ca, the deformable model changes a semi-axis of a red cell by 8 to 12%.
_STRETCHING = 0.3
_NEARLY_ROUND = 1.15  # the longest semi-axis over the shortest, up to which it is a microcapsule
# A round neo-Hookean capsule takes the Taylor deformation (a1 − a2)/(a1 + a2) of this times Ca.
_TAYLOR = 25 / 12
_SMALL_DEFORMATION = 0.2  # beyond which that linear law gives no useful figure


def _figures(run: PhysicalRun) -> np.ndarray:
    """Rows of Ca, the stress, the Taylor deformation at rest and the ratio of the semi-axes."""
    capsule, cells = run.capsule, run.cells().reshape(run.shape)
    unit = replace(capsule, elastic_energy=None, shear_modulus=None, surface_shear_modulus=1.0)
    modulus = capsule.energy_barrier / unit.energy_barrier
    stress = run.eta_out * 2 * cells["lam"] * cells["peak_shear"]
    capillary = stress * np.cbrt(run.a1 * run.a2 * run.a3) / np.where(modulus > 0, modulus, np.inf)
    ratio = np.maximum(run.a1, run.a3) / np.minimum(run.a2, run.a3)
    figures = capillary, stress, (run.a1 - run.a2) / (run.a1 + run.a2), ratio
    return np.reshape(np.broadcast_arrays(*figures), (4, -1))


def shape_notes(runs: Sequence[Run]) -> list[str]:
    """Sentences on how far the most deformed of these capsules would leave its fixed shape."""
    physical = [run for run in runs if isinstance(run, PhysicalRun) and run.physics.FIXED_SHAPE]
    if not physical:
        return []
    figures = np.hstack([_figures(run) for run in physical])
    capillary, stress, own, ratio = figures[:, figures[0].argmax()]
    remedy = 'use model = "deformable"'
    if not (physics := physical[0].physics).TWO_ANGLES:
        remedy = f"{physics.WAY_BACK} and {remedy}"
    if capillary > 0 and ratio <= _NEARLY_ROUND:
        taylor = _TAYLOR * capillary
        size = f"about {taylor:.2g}, or {taylor / own:.2g} times its own {own:.2g}"
        if taylor > _SMALL_DEFORMATION:
            size = f"over {_SMALL_DEFORMATION}, where its own is {own:.2g}"
        return [
            f"The shape is taken to be fixed. At the greatest stress of {stress:.3g} Pa, a "
            "membrane that stretches in area would give the capsule a deformation "
            f"(a1 - a2)/(a1 + a2) of {size}. No model here covers such a membrane. If yours keeps "
            f"its area, {remedy} to check the result."
        ]
    if capillary > _STRETCHING:
        return [
            "The shape is taken to be fixed, but a cell with this membrane changes its semi-axes "
            f"by some 10% or more above a stress of {stress * _STRETCHING / capillary:.2g} Pa, and "
            f"the flow reaches {stress:.3g} Pa. Give the semi-axes as measured in the flow, or "
            f"{remedy} to let the cell stretch."
        ]
    return []
