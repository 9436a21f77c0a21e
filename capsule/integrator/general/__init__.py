"""The general kernel, which integrates any small system of equations for a capsule in a flow.

`system.System` says what the kernel must know of the equations. The kernel owns all the rest: the
flows and the steps (`step`, with the method in `dop853`), the extremes and the turns (`observe`),
and the skipping of an orbit that repeats (`cycles`). `driver.advance` is the way in. It takes an
array of the records that `state` describes, and advances each to its end time.

Throughout, θ is the inclination, φ the phase of the membrane, and ψ = θ + φ. The argument `s` is
the state, of all lanes in vector code and of one lane in scalar code. Starts, results and error
estimates are left to `capsule.motion`.
"""
