"""The compiled integrators, or kernels. docs/integrator.md explains their methods.

`in_plane` is built for the paper's two angles, `general` takes any small system of equations, and
`common` has what they share. `capsule.motion` chooses between them.
"""
