"""Random ReLU features. The last column of the inputs, (n, D + 1), is 1."""

import numpy as np

from cora_gym.utils.checks import Array

_INPUTS_OF_A_UNIT = 1, 2, 2, 3, 1000  # Equally likely. Most units see only a few.


def hidden_units(inputs: Array, layer: Array) -> Array:
    hidden = inputs @ layer
    return np.asarray(np.maximum(hidden, 0, out=hidden))


def random_layer(inputs: Array, units: int, rng: np.random.Generator) -> Array:
    """Units that each bend at one of these inputs, in a random direction. The first is constant."""
    inputs = inputs[:, :-1].astype(float)
    spread, size = inputs.std(axis=0), inputs.shape[1]
    varies = spread > 1e-5
    ranks = (rng.random((units, size)) + ~varies).argsort(axis=1).argsort(axis=1)
    used = varies & (ranks < rng.choice(_INPUTS_OF_A_UNIT, (units, 1)))
    directions = rng.normal(size=(units, size)) * used
    lengths = np.maximum(np.linalg.norm(directions, axis=1, keepdims=True), 1e-9)
    slopes = directions / lengths / np.where(varies, spread, 1.0)
    offsets = -(slopes * inputs[rng.integers(len(inputs), size=units)]).sum(axis=1)
    slopes[0], offsets[0] = 0.0, 1.0
    return np.vstack([slopes.T, offsets]).astype(np.float32)
