"""The compiled integrators, or kernels. docs/integrator.md explains their methods.

`in_plane` holds the capsule's axis in the shear plane, `tilted` lets it leave the plane, and
`common` has what they share. `capsule.motion` chooses between them.
"""
