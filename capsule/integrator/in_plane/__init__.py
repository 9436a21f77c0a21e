"""The kernel for a capsule whose axis stays in the shear plane.

Start with `records`, which states the equations, and `driver`, which is the way in.

- The inner loop makes one step for several grid cells at once, on SIMD vectors: `equations`,
  `taylor`, `rodas`, `stepping`, `variational` and `observe`.
- The outer loop deals with one cell when it needs attention: `lanes`, `moves`, `output`,
  `crossings`, `cycles` and `poincare_map`.
- `state` lists what both loops keep of each cell.
"""
