"""The logistic classifier of Section III-A, for a batch of trials, with its default learner.

Its arrays are stored with the trials last, so that the kernels vectorise over trials, for any D.
"""

import numpy as np

from cora_agents.scaling import standardise
from cora_gym import Problem
from cora_gym.utils.checks import Array, require_memory
from cora_gym.utils.jit import deferred, inline, non_allocating, sigmoid
from cora_gym.utils.threads import one_thread

# The prior precision of a weight on a standardised feature. The history is nearly separable, and
# may be empty or of one class, so the plain likelihood often has no maximum.
RIDGE = 0.05
_ENTRIES_IN_CACHE = 40_000


class Newton:
    """Fitted to the history, then one Newton step for each answer, at a constant cost."""

    def __init__(self, problem: Problem, features: Array, complaints: Array) -> None:
        trials, count, size = features.shape
        require_memory(8 * trials * (size + 1) ** 2, f"a classifier of {size:,} features")
        self._scaling, self._w = np.empty((2, size, trials)), np.zeros((size + 1, trials))
        self._covariance = np.empty((size + 1, size + 1, trials))
        self._work = np.zeros((2 * size + 5, trials))
        center, spread = standardise(features, problem)
        self.center[:], self.per_spread[:] = center, 1 / spread
        group = max(_ENTRIES_IN_CACHE // ((size + 1) * max(count, 1)), 1)
        with one_thread():
            for first in range(0, trials, group):
                n = slice(first, first + group)
                x = np.ones((len(center[n]), size + 1, count))
                x[:, :-1] = features[n].mT
                x[:, :-1] -= center[n, :, None]
                x[:, :-1] *= self.per_spread[n, :, None]
                self.w[n], self.covariance[n] = _fit(x, complaints[n])

    @property
    def center(self) -> Array:
        return self._scaling[0].T  # type: ignore[no-any-return]

    @property
    def per_spread(self) -> Array:
        return self._scaling[1].T  # type: ignore[no-any-return]

    @property
    def w(self) -> Array:
        """The weights of the standardised features and then the intercept, (N, D + 1)."""
        return self._w.T

    @property
    def covariance(self) -> Array:
        return self._covariance.transpose(2, 0, 1)

    @property
    def weights(self) -> Array:
        """(w0, w) in physical units, (N, 1 + D)."""
        slopes = np.ascontiguousarray(self.w[:, :-1] * self.per_spread)
        shift = np.ascontiguousarray(slopes * self.center).sum(axis=1)
        return np.column_stack([self.w[:, -1] - shift, slopes])

    def terms(self, features: Array, coefficients: Array) -> tuple[Array, Array]:
        """C, (N, M), and a, (N, M, K), of Eq. 5, for M users in each trial."""
        trials, users, _, resources = coefficients.shape
        offset, efficiency = np.empty((trials, users)), np.empty((trials, users, resources))
        _terms(features, coefficients, self._scaling, self._w, offset, efficiency)
        return offset, efficiency

    def learn(self, points: Array, complaints: Array, answered: Array) -> None:
        state = self._scaling, self._covariance, self._work, self._w
        for place in range(points.shape[1]):
            _newton_step(points, complaints, answered, place, *state)


def _fit(x: Array, y: Array) -> tuple[Array, Array]:
    """Ridge logistic regression on x, (N, D + 1, n), by Newton's method; and the inverse Hessian.

    Each trial stops by itself, so that its batch does not matter.
    """
    trials, width, count = x.shape
    w, inverse = np.zeros((trials, width, 1)), np.empty((trials, width, width))
    signs, going, ridge = (2 * y - 1)[:, None], np.ones(trials, bool), RIDGE * np.eye(width)
    terms, t = np.empty((trials, width + 1, count)), np.empty((trials, 1, count))
    for _ in range(50):
        np.tanh(np.matmul(w.mT / 2, x, out=t), out=t)  # This is 2p - 1.
        np.subtract(signs, t, out=terms[:, -1:])
        np.multiply(x, np.subtract(1, np.square(t, out=t), out=t), out=terms[:, :-1])
        sums = terms @ x.mT
        gradient = sums[:, -1, :, None] / 2 - RIDGE * w
        inverse[going] = np.linalg.inv(sums[going, :-1] / 4 + ridge)
        step = inverse @ gradient
        w[going] += step[going]
        going &= (gradient.mT @ step).ravel() >= 1e-4
        if not going.any():
            break
    return w[..., 0], (inverse + inverse.mT) / 2


def _terms_in_numpy(x: Array, Z: Array, scaling: Array, w: Array, C: Array, a: Array) -> None:
    center, slopes = scaling[0].T[:, None], (w[:-1] * scaling[1]).T[:, None]
    np.subtract(-w[-1, :, None], np.add.accumulate(slopes * (x - center), 2)[..., -1], out=C)
    np.negative(np.add.accumulate(slopes[..., None] * Z, 2)[:, :, -1], out=a)


@deferred(_terms_in_numpy)
@non_allocating
def _terms(x: Array, Z: Array, scaling: Array, w: Array, C: Array, a: Array) -> None:
    N, M, D, K = Z.shape
    for m in range(M):
        for n in range(N):
            C[n, m] = 0.0
        for d in range(D):
            for n in range(N):
                C[n, m] += w[d, n] * scaling[1, d, n] * (x[n, m, d] - scaling[0, d, n])
        for n in range(N):
            C[n, m] = -w[D, n] - C[n, m]
        for k in range(K):
            for n in range(N):
                a[n, m, k] = 0.0
            for d in range(D):
                for n in range(N):
                    a[n, m, k] -= w[d, n] * scaling[1, d, n] * Z[n, m, d, k]


@inline
def _step_sizes(logit: float, y: float, spread: float) -> tuple[float, float]:
    """By what multiples of Px and of its outer square an answer changes w and P."""
    p = sigmoid(logit)
    # Where the model is sure and wrong, p(1 - p) is near 0 and the step would be wild.
    curvature = max(p * (1 - p), abs(y - p) / 10)
    shrink = 1 / (1 + curvature * spread)
    return (y - p) * shrink, curvature * shrink


def _newton_step_in_numpy(
    points: Array, y: Array, answered: Array, s: int, scaling: Array, P: Array, _: Array, w: Array
) -> None:
    for n in range(len(y)):
        if answered[n, s]:
            x, own = np.ones(len(w)), P[..., n]
            x[:-1] = (points[n, s] - scaling[0, :, n]) * scaling[1, :, n]
            Px = np.add.accumulate(own * x, 1)[:, -1]
            logit, spread = np.add.accumulate(x * (w[:, n], Px), 1)[:, -1].tolist()
            step, cut = _step_sizes(logit, float(y[n, s]), spread)
            w[:, n] += step * Px
            own -= cut * (Px[:, None] * Px)


@deferred(_newton_step_in_numpy)
@non_allocating
def _newton_step(
    points: Array,
    y: Array,
    answered: Array,
    s: int,
    scaling: Array,
    P: Array,
    work: Array,
    w: Array,
) -> None:
    """Add the curvature of place s's answer to the inverse Hessian P (Sherman-Morrison); step."""
    width, N = w.shape
    x, Px, step, cut = work[:width], work[width : 2 * width], work[-2], work[-1]
    one, label = x[-1], work[-3]
    for n in range(N):  # Without an answer, x is 0 and so nothing changes.
        one[n], label[n] = answered[n, s], y[n, s] if answered[n, s] else 0.0
    for d in range(width - 1):
        for n in range(N):
            x[d, n] = points[n, s, d]
        for n in range(N):
            standardised = (x[d, n] - scaling[0, d, n]) * scaling[1, d, n]
            x[d, n] = standardised if one[n] else 0.0
    step[:], cut[:] = 0.0, 0.0
    for i in range(width):
        for n in range(N):
            Px[i, n] = 0.0
        for j in range(width):
            for n in range(N):
                Px[i, n] += P[i, j, n] * x[j, n]
        for n in range(N):
            step[n] += x[i, n] * w[i, n]
            cut[n] += x[i, n] * Px[i, n]
    for n in range(N):
        step[n], cut[n] = _step_sizes(step[n], label[n], cut[n])
    for i in range(width):
        for n in range(N):
            w[i, n] += step[n] * Px[i, n]
        for j in range(width):
            for n in range(N):
                P[i, j, n] -= cut[n] * (Px[i, n] * Px[j, n])
