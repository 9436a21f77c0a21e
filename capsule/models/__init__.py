"""The models of a capsule's motion. Each is one file, and `base.Model` says what it must hold.

`MODELS` gives each the name by which the setting ``model`` chooses it.
"""

from capsule.models.base import Model, TwoAngles
from capsule.models.deformable import Deformable
from capsule.models.tilted import Tilted

MODELS: dict[str, Model] = {
    "full": TwoAngles(),
    "quasi_spherical": TwoAngles(),
    "deformable": Deformable(),
}
TILTED = Tilted()  # which takes the place of the paper's equations in a run that gives tilt0

MODEL_PARAMETERS = tuple(p for model in (TILTED, *MODELS.values()) for p in model.PARAMETERS)
MODEL_RESULTS = tuple(r for model in (TILTED, *MODELS.values()) for r in model.RESULTS)


def choose(model: str | Model, tilted: bool) -> Model:
    """The model that the setting ``model`` stands for, with ``tilt0`` or without it."""
    if isinstance(model, Model):
        return model
    if model not in MODELS:
        raise ValueError(f"model is {' or '.join(map(repr, MODELS))}")
    return TILTED if tilted and MODELS[model].TWO_ANGLES else MODELS[model]


def needs(declared: object) -> str:
    """Say how to choose the model that has a parameter, a result or a regime."""
    for name, model in MODELS.items():
        if declared in (*model.PARAMETERS, *model.RESULTS):
            return f'needs model = "{name}"; set that model, or leave it out'
    return (
        "needs a capsule of fixed shape whose axis is not held in the shear plane; free it by "
        'giving tilt0, as in tilt0 = "5 deg"'
    )
