"""Random effects: a curve of its own for each kind of user, added to the blend's logit.

In a real log the same video, device or cell comes again and again, and each has a threshold that
its neighbours do not predict. Users are of one kind if they are nearest to the same example in the
features that no resource moves. The curve runs along the sum of the other features.

The parameters are an axis, (D + 1,), whose product with x is the place among the knots; the
examples, (KINDS, D), infinite for a kind that is not in use; and the curves, (KINDS, KNOTS).
"""

from dataclasses import dataclass

import numpy as np

from cora_agents.adaptive.members.base import Member, Training
from cora_agents.adaptive.members.smooth import sigmoid
from cora_gym.utils.checks import Array
from cora_gym.utils.jit import non_allocating

KINDS, KNOTS = 64, 20
# A curve's prior is a Gaussian process: a constant plus an Ornstein-Uhlenbeck process.
_CONSTANT, _VARIANCE, _LENGTH = 0.5, 1.0, 1.0
_SAME = 1e-9  # A squared distance that is only rounding.


@dataclass(frozen=True)
class UserCurves(Member):
    """It sits out unless a third of the answers come from users who recur."""

    screened: bool = False

    @property
    def shape(self) -> tuple[int, int]:
        return KINDS, KNOTS

    def parameter_count(self, features: int) -> int:
        return features + 1 + KINDS * (features + KNOTS)

    def predict(self, parameters: Array, x: Array, offset: Array) -> Array:
        return sigmoid(offset + _locate(parameters[None], np.zeros(1, np.int64), x[None])[1, 0])

    def predict_each(
        self,
        parameters: Array,
        features: Array,
        trials: Array,
        asked: Array,
        x: Array,
        offset: Array,
    ) -> Array:
        return sigmoid(offset + _locate(parameters, trials, x)[1])

    def fit(self, parameters: Array, training: Training) -> float | None:
        (x, y, weights), directions = training.data, training.directions
        if (examples := _examples(x[:-1], directions == 0)) is None:
            return None
        along = directions / max(np.linalg.norm(directions), 1.0)
        low, high = np.quantile(along @ x[:-1], [0.002, 0.998])
        step = max(high - low, 0.1) / (KNOTS - 1)
        parameters[: -KINDS * KNOTS] = np.concatenate(
            [along / step, [-low / step], examples.ravel()]
        )
        curves, knots = parameters[-KINDS * KNOTS :], step * np.arange(KNOTS)
        distances = np.abs(knots[:, None] - knots)
        precision = np.linalg.inv(_CONSTANT + _VARIANCE * np.exp(-distances / _LENGTH))
        places = _locate(parameters[None], np.zeros(1, np.int64), x[None])[0, 0]
        knot, part = places.astype(np.int64), places % 1
        curves[:], shares = 0.0, (1 - part, part)
        for _ in range(3):  # Newton's method for the posterior mode, for all kinds at once.
            p = sigmoid(training.offset + shares[0] * curves[knot] + shares[1] * curves[knot + 1])
            curvature = weights * np.maximum(p * (1 - p), abs(y - p) / 10)  # So no step is wild.
            gradient = -(curves.reshape(KINDS, KNOTS) @ precision).ravel()
            information = np.tile(precision.ravel(), KINDS)
            for a in range(2):
                np.add.at(gradient, knot + a, weights * (y - p) * shares[a])
                for b in range(2):
                    entry = (knot + a) * KNOTS + knot % KNOTS + b
                    np.add.at(information, entry, curvature * shares[a] * shares[b])
            shape = KINDS, KNOTS, -1
            curves += np.linalg.solve(information.reshape(shape), gradient.reshape(shape)).ravel()
        return 0.0


def _examples(x: Array, fixed: Array) -> Array | None:
    """Farthest-point sampling in the `fixed` features. None if too few users equal an example."""
    count, rows = x.shape[1], x[fixed]
    if any(len(np.unique(row)) > 2 / 3 * count for row in rows[:1]):
        return None
    keys = (rows * np.sqrt(np.arange(2.0, 2 + len(rows)) * np.pi)[:, None]).sum(axis=0)
    _, first, repeats = np.unique(keys, return_index=True, return_counts=True)
    users, examples = x[:, first].T, np.full((KINDS, len(x)), np.inf)
    nearest, rows = np.full(len(users), np.inf), rows[:, first]
    for example in examples:
        if nearest[farthest := nearest.argmax()] < _SAME:
            break
        example[:] = users[farthest]
        nearest = np.minimum(nearest, np.square(rows - rows[:, farthest, None]).sum(axis=0))
    return examples if repeats[nearest < _SAME].sum() - KINDS >= count / 3 else None


def _locate(parameters: Array, trials: Array, x: Array) -> Array:
    """For (m, D + 1, P) points: their place along all the curves, and the height there."""
    found = np.empty((2, len(x), x.shape[2]))
    _fill(parameters, trials, np.asarray(x, float, "C"), found)
    return found


@non_allocating
def _fill(parameters: Array, trials: Array, x: Array, found: Array) -> None:
    size, kind = x.shape[1] - 1, 0
    for m in range(len(x)):
        w = parameters[trials[m]]
        for i in range(x.shape[2]):
            place, known, nearest = w[size], i > 0, np.inf
            for d in range(size):
                place += w[d] * x[m, d, i]
                known &= (w[d] != 0) | (x[m, d, i] == x[m, d, i - 1])
            for k in range(0 if known else KINDS):  # A search asks about one user many times.
                distance = 0.0
                for d in range(size):
                    if w[d] == 0:
                        gap = x[m, d, i] - w[(k + 1) * size + 1 + d]
                        distance += gap * gap
                if distance < nearest:
                    kind, nearest = k, distance
            found[0, m, i] = place = kind * KNOTS + min(max(place, 0.0), KNOTS - 1.000001)
            at = (KINDS + 1) * size + 1 + int(place)
            found[1, m, i] = w[at] + (place - int(place)) * (w[at + 1] - w[at])
