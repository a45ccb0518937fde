"""Random effects: a curve of its own for each kind of user, added to the ensemble's logit.

In a real log the same video, device or cell comes again and again, and each has a threshold that
its neighbours do not predict. Users are of one kind if they are nearest to the same example in the
features that no resource moves. The curve runs along the sum of the other features.
"""

import numpy as np

from cora_agents.adaptive.members.smooth import logit, sigmoid
from cora_agents.adaptive.memory import Data
from cora_gym.utils.checks import Array
from cora_gym.utils.jit import inline, non_allocating

KINDS, KNOTS = 64, 20
_RECURRING = 1 / 3  # The least share of the answers that must come from users who recur.
_SAME = 1e-9  # A squared distance that is only rounding.
_ENDS = 0.002, 0.998  # The quantiles of the first and the last knot.
_SHORTEST = 0.1  # A curve's least length, in spreads.
_LAST_PLACE = KNOTS - 1.000001  # So that each place has a knot after it.
# A curve's prior is a Gaussian process: a constant plus an Ornstein-Uhlenbeck process.
_CONSTANT, _VARIANCE, _LENGTH = 0.5, 1.0, 1.0
_SHARPER = 1.25  # The members give users whose thresholds differ a softer one than any user has.
_NEWTON_STEPS = 3
_LARGEST_RESIDUAL = 10  # A working residual is at most this, so that no Newton step is wild.


class UserCurves:
    """Its arrays have a leading axis of trials."""

    def __init__(self, trials: int, features: int) -> None:
        self.axes = np.zeros((trials, features + 1))  # Times x, it gives the place among the knots.
        self.examples = np.zeros((trials, KINDS, features))  # Infinite for a kind not in use.
        self.heights = np.zeros((trials, KINDS * KNOTS))

    def find_kinds(self, n: int, x: Array, directions: Array) -> bool:
        """Choose trial n's examples among x, (D + 1, P). False if too few users recur."""
        examples = _examples(x[:-1], fixed=directions == 0)
        if examples is not None:
            self.examples[n] = examples
        return examples is not None

    def fit(self, n: int, data: Data, directions: Array, shared: Array) -> None:
        """The posterior mode of all the curves, given the members' `shared` prediction."""
        x, y, weights = data
        along = directions / max(np.linalg.norm(directions), 1.0)
        low, high = np.quantile(along @ x[:-1], _ENDS)
        spacing = max(high - low, _SHORTEST) / (KNOTS - 1)
        self.axes[n] = np.append(along, -low) / spacing
        precision = _prior_precision(spacing)

        places = self._locate(x[None], np.array([n]))[0, 0]
        knot, part = places.astype(np.int64), places % 1
        shares = 1 - part, part  # Of the knot before each answer, and the one after.
        offset, heights = _SHARPER * logit(shared), np.zeros(KINDS * KNOTS)
        for _ in range(_NEWTON_STEPS):
            p = sigmoid(offset + shares[0] * heights[knot] + shares[1] * heights[knot + 1])
            curvature = weights * np.maximum(p * (1 - p), np.abs(y - p) / _LARGEST_RESIDUAL)
            gradient = -(heights.reshape(KINDS, KNOTS) @ precision).ravel()
            information = np.tile(precision.ravel(), KINDS)
            for a in range(2):
                np.add.at(gradient, knot + a, weights * (y - p) * shares[a])
                for b in range(2):
                    entry = (knot + a) * KNOTS + knot % KNOTS + b
                    np.add.at(information, entry, curvature * shares[a] * shares[b])
            shape = KINDS, KNOTS, -1
            heights += np.linalg.solve(information.reshape(shape), gradient.reshape(shape)).ravel()
        self.heights[n] = heights

    def predict(self, x: Array, trials: Array, shared: Array) -> Array:
        """The probability at (m, D + 1, P) points in `trials`, given the members' one, (m, P)."""
        _, heights = self._locate(x, trials)
        return sigmoid(_SHARPER * logit(shared) + heights)

    def _locate(self, x: Array, trials: Array) -> Array:
        """Each point's place along all the curves end to end, and the height there: (2, m, P)."""
        found = np.empty((2, len(x), x.shape[2]))
        _fill(self.axes, self.examples, self.heights, trials, np.asarray(x, float, "C"), found)
        return found


def _prior_precision(spacing: float) -> Array:
    knots = spacing * np.arange(KNOTS)
    distances = np.abs(knots[:, None] - knots)
    return np.linalg.inv(_CONSTANT + _VARIANCE * np.exp(-distances / _LENGTH))


def _examples(x: Array, fixed: Array) -> Array | None:
    """Farthest-point sampling in the `fixed` features. None if too few users equal an example."""
    count, rows = x.shape[1], x[fixed]
    if len(rows) and len(np.unique(rows[0])) > (1 - _RECURRING) * count:
        return None
    # A sum with irrational weights tells users apart, and is quicker to sort than whole rows.
    irrational = np.sqrt(np.arange(2, 2 + len(rows)) * np.pi)
    keys = (rows * irrational[:, None]).sum(axis=0)
    _, first, repeats = np.unique(keys, return_index=True, return_counts=True)
    users, rows = x[:, first].T, rows[:, first]

    examples = np.full((KINDS, len(x)), np.inf)
    nearest = np.full(len(users), np.inf)  # The squared distance to an example.
    for example in examples:
        farthest = nearest.argmax()
        if nearest[farthest] < _SAME:
            break
        example[:] = users[farthest]
        nearest = np.minimum(nearest, np.square(rows - rows[:, farthest, None]).sum(axis=0))
    recurring = repeats[nearest < _SAME].sum() - KINDS
    return examples if recurring >= _RECURRING * count else None


@non_allocating
def _fill(
    axes: Array, examples: Array, heights: Array, trials: Array, x: Array, found: Array
) -> None:
    users, width, count = x.shape
    for m in range(users):
        n, kind = trials[m], 0
        for i in range(count):
            place = axes[n, width - 1]
            same_user = i > 0  # A search asks about one user many times.
            for d in range(width - 1):
                place += axes[n, d] * x[m, d, i]
                same_user &= (axes[n, d] != 0) | (x[m, d, i] == x[m, d, i - 1])
            if not same_user:
                kind = _nearest(examples[n], axes[n], x[m], i)
            place = kind * KNOTS + min(max(place, 0.0), _LAST_PLACE)
            knot = int(place)
            before, after = heights[n, knot], heights[n, knot + 1]
            found[0, m, i] = place
            found[1, m, i] = before + (place - knot) * (after - before)


@inline
def _nearest(examples: Array, axis: Array, x: Array, i: int) -> int:
    """The example nearest to point i, in the features that are not part of the axis."""
    kind, least = 0, np.inf
    for k in range(KINDS):
        distance = 0.0
        for d in range(examples.shape[1]):
            if axis[d] == 0:
                gap = x[d, i] - examples[k, d]
                distance += gap * gap
        if distance < least:
            kind, least = k, distance
    return kind
