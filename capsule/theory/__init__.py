"""The analytic theory of a nearly round capsule, for a small viscosity contrast λ.

The motion is described by two angles: Σ advances steadily with the flow, and Δ rests on a multiple
of π most of the time. Whenever Σ passes a multiple of π, which is called a junction, Δ flips by
+π (the capsule tumbles) or by −π (it swings). The sign of the slope ρ, averaged over the junction,
decides which. The paper's closed forms for this are explained in docs/theory.md.

The slope ρ is the distance of the inverse capillary number χ⁻¹ from the transition between swinging
and tumbling, in units of λ/2. The functions that take a run belong to the refined theory, which
adds the drift of Σ against laboratory time. It is explained in docs/refined-theory.md.

Every function broadcasts its numeric arguments.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
