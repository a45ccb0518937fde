"""Gradient-boosted trees with monotone constraints, for steps that smooth members cannot follow.

They are oblivious, as CatBoost's are: all nodes of a level ask the same question, so a tree is
DEPTH comparisons and a table. The search evaluates them some hundred times a user, and they are
refitted some thirty times an episode. One call of scikit-learn's takes longer than a whole slot.

A tree is one row: its DEPTH features, their thresholds, their steepness, and its leaves.
"""

from dataclasses import dataclass

import numpy as np

from cora_agents.adaptive.members import smooth
from cora_agents.adaptive.members.base import Member, Training
from cora_gym.utils.checks import Array
from cora_gym.utils.jit import inline, kernel, non_allocating, sigmoid

DEPTH = 3
LEAVES = 2**DEPTH
ROW: int = 3 * DEPTH + LEAVES
_BINS = 128
_RIDGE = 0.4  # Added to a leaf's curvature; also the least gain that a cut must bring.


@dataclass(frozen=True)
class Trees(Member):
    """Moving a feature the way that resources do never raises the probability.

    They are slow, so they sit out while the logistic member does about as well as any.
    """

    trees: int = 48
    rate: float = 0.2
    # A cut in such a feature becomes a ramp this wide, so that the search cannot aim at its edge.
    ramp: float = 0.25

    @property
    def shape(self) -> tuple[int, int]:
        return self.trees, ROW

    def parameter_count(self, features: int) -> int:
        return self.trees * ROW

    def predict(self, parameters: Array, x: Array, offset: Array) -> Array:
        everything, one = np.ones((1, len(x) - 1), bool), np.zeros(1, np.int64)
        p = self.predict_each(parameters[None], everything, one, one == 0, x[None], offset[None])
        return np.asarray(p[0])

    def predict_each(
        self,
        parameters: Array,
        features: Array,
        trials: Array,
        asked: Array,
        x: Array,
        offset: Array,
    ) -> Array:
        logits, rows = offset.astype(float), np.argsort(~features, kind="stable")
        _add(
            parameters.reshape(-1, *self.shape),
            rows,
            trials,
            asked,
            np.asarray(x, float, "C"),
            logits,
        )
        return smooth.sigmoid(logits)

    def fit(self, parameters: Array, training: Training) -> float | None:
        if training.logistic_suffices:
            return None
        data, directions = training.data, training.directions
        bins = np.empty((len(directions), len(data.y)), np.uint8)
        cuts = np.full((len(directions), _BINS), np.inf)
        for d, feature in enumerate(data.x[:-1]):
            values = np.unique(feature)
            between = ((values[:-1] + values[1:].astype(float)) / 2)[:: len(values) // _BINS + 1][
                : _BINS - 1
            ]
            cuts[d, : len(between)] = between
            bins[d] = np.searchsorted(between, feature)
        forest, logits = np.zeros(self.shape), training.offset.astype(float)
        _boost(
            bins,
            cuts,
            data.y.astype(float),
            data.weights.astype(float),
            logits,
            directions,
            forest,
            self.rate,
        )
        widths = self.ramp * np.abs(directions[forest[:, :DEPTH].astype(int)])
        forest[:, 2 * DEPTH : 3 * DEPTH] = 1 / np.maximum(widths, 1e-12)
        parameters[:] = forest.ravel()
        return 0.0


@non_allocating
def _add(forests: Array, rows: Array, trials: Array, asked: Array, x: Array, logits: Array) -> None:
    """Add the trial's forest at x, (m, D + 1, P), to `logits`. It sees these `rows`, (N, D)."""
    for m in range(len(x)):
        seen, total = rows[trials[m]], logits[m]
        for t in range(forests.shape[1] if asked[m] else 0):
            tree = forests[trials[m], t]
            a, b, c = x[m, seen[int(tree[0])]], x[m, seen[int(tree[1])]], x[m, seen[int(tree[2])]]
            cut_a, cut_b, cut_c = tree[3], tree[4], tree[5]
            steep_a, steep_b, steep_c = tree[6], tree[7], tree[8]
            v0, v1, v2, v3 = tree[9], tree[10], tree[11], tree[12]
            v4, v5, v6, v7 = tree[13], tree[14], tree[15], tree[16]
            for i in range(len(total)):  # Mixing, not a look-up, so that it vectorises.
                p = min(max((a[i] - cut_a) * steep_a + 0.5, 0.0), 1.0)
                q = min(max((b[i] - cut_b) * steep_b + 0.5, 0.0), 1.0)
                r = min(max((c[i] - cut_c) * steep_c + 0.5, 0.0), 1.0)
                low = _mix(_mix(v0, v1, p), _mix(v2, v3, p), q)
                high = _mix(_mix(v4, v5, p), _mix(v6, v7, p), q)
                total[i] += _mix(low, high, r)


@inline
def _mix(low: float, high: float, share: float) -> float:
    return low + share * (high - low)


@kernel
def _boost(
    bins: Array,
    cuts: Array,
    y: Array,
    weights: Array,
    logits: Array,
    directions: Array,
    forest: Array,
    rate: float,
) -> None:
    size, count = bins.shape
    error, curvature, leaf = np.empty(count), np.empty(count), np.empty(count, np.uint8)
    sums, gains, mass = np.empty((LEAVES // 2, _BINS, 2)), np.empty(_BINS), np.empty(LEAVES)
    for tree in forest:
        for i in range(count):
            p = sigmoid(logits[i])
            error[i], curvature[i], leaf[i] = weights[i] * (y[i] - p), weights[i] * p * (1 - p), 0
        for level in range(DEPTH):
            best, feature, place = _RIDGE, 0, _BINS - 1
            for d in range(size):
                sums[: 1 << level] = 0.0
                for i in range(count):
                    sums[leaf[i], bins[d, i], 0] += error[i]
                    sums[leaf[i], bins[d, i], 1] += curvature[i]
                _gains(sums[: 1 << level], directions[d], gains)
                for b in range(_BINS):
                    if gains[b] > best:
                        best, feature, place = gains[b], d, b
            tree[level], tree[DEPTH + level] = feature, cuts[feature, place]
            for i in range(count):
                leaf[i] += (bins[feature, i] > place) << level
        values, mass[:] = tree[3 * DEPTH :], _RIDGE
        for i in range(count):
            values[leaf[i]] += error[i]
            mass[leaf[i]] += curvature[i]
        for j in range(LEAVES):
            values[j] = rate * min(max(values[j] / mass[j], -4.0), 4.0)
        _make_monotone(tree, mass, directions)
        for i in range(count):
            logits[i] += values[leaf[i]]


@inline
def _gains(sums: Array, direction: float, gains: Array) -> None:
    """How much a cut after each bin lowers the loss, counting only leaves that go the right way."""
    gains[:] = 0.0
    for leaf in sums:
        for b in range(1, _BINS):
            leaf[b, 0] += leaf[b - 1, 0]
            leaf[b, 1] += leaf[b - 1, 1]
        total, mass = leaf[_BINS - 1, 0], leaf[_BINS - 1, 1]
        whole = total**2 / (mass + _RIDGE)
        for b in range(_BINS - 1):
            below, above = (
                leaf[b, 0] / (leaf[b, 1] + _RIDGE),
                (total - leaf[b, 0]) / (mass - leaf[b, 1] + _RIDGE),
            )
            gain = below * leaf[b, 0] + above * (total - leaf[b, 0]) - whole
            gains[b] += gain if direction * (above - below) <= 0 else 0.0


@inline
def _make_monotone(tree: Array, mass: Array, directions: Array) -> None:
    """Pool adjacent violators: leaves that go the wrong way."""
    values = tree[3 * DEPTH :]
    for _ in range(6):
        for level in range(DEPTH):
            for low in range(LEAVES):
                high = low | 1 << level
                if directions[int(tree[level])] * (values[high] - values[low]) > 0:
                    pooled = values[low] * mass[low] + values[high] * mass[high]
                    values[low] = values[high] = pooled / (mass[low] + mass[high])
