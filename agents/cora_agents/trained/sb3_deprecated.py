"""Deprecated: telling from an optimiser's state that a model saw raw observations.

It decides only for a model that shows nothing else, and then warns. `vecnormalize` replaces it.
"""

from typing import Any

import numpy as np

WARNING = (
    "this model does not show whether it was trained with VecNormalize, and is played without, "
    "as its optimiser's state suggests. That guess is deprecated: say vecnormalize=False, or "
    "vecnormalize=FILE if it had statistics"
)


def constant_inputs(optimizers: list[dict[str, Any]]) -> frozenset[int]:
    """The inputs that were always 1, as `present` is unless it was normalised.

    The weight of such an input has the gradient of the bias, and so the same second moment in the
    state of Adam or RMSprop.
    """
    found: set[int] = set()
    for optimizer in optimizers:
        moments = [
            np.asarray(state[name].cpu())
            for state in optimizer.get("state", {}).values()
            for name in ("exp_avg_sq", "square_avg")
            if name in state
        ]
        for weights in (each for each in moments if each.ndim == 2):
            for bias in (b for b in moments if b.shape == weights.shape[:1] and b.any()):
                same = np.isclose(weights, bias[:, None], rtol=1e-3, atol=1e-6 * bias.max())
                found.update(np.flatnonzero(same.all(axis=0)).tolist() if len(bias) > 1 else ())
    return frozenset(found)
