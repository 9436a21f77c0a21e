"""The kernel for a capsule whose axis stays in the shear plane.

Start with `records`, which states the equations, and `driver`, which is the way in.

- The inner loop makes one step for several grid cells at once, on SIMD vectors: `equations`,
  `taylor`, `rodas`, `stepping`, `variational` and `observe`.
- The outer loop deals with one cell when it needs attention: `lanes`, `moves`, `output`,
  `crossings`, `cycles` and `poincare_map`.
- `state` lists what both loops keep of each cell.

Throughout, a lane is one element of the SIMD vectors, and works on one grid cell at a time. `s` is
the state of the lanes. Angles are in turns, which are units of π radians. A skip moves a lane along
its orbit without integrating, where the motion is already known. docs/integrator.md explains the
methods. The constants of the step control and of skipping were tuned on the workloads that `python
-m benchmarks.accuracy` checks.
"""
