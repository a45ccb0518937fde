"""Learning a non-linear effect from the users who were served.

For each feature that moves, a small network maps a user and an allocation to the change. It is
fitted by Levenberg-Marquardt least squares, which suits data without noise. Among its inputs are
the mean slopes of the observation, and until its first fit it predicts by those alone.
"""

from collections.abc import Iterator

import numpy as np

from cora_agents.adaptive.effects.linear import LinearEffect
from cora_agents.planning.slots import Model, Slots
from cora_gym import Problem
from cora_gym.core import effect
from cora_gym.utils.checks import Array
from cora_gym.utils.threads import one_thread

_HIDDEN, _RIDGE = 12, 1e-4
_FIRST, _LATEST = 150, 650  # The samples that are kept. The first are the most varied.
_TRIALS = 2.5  # For each resource, so many users try a random amount, and later twice as many more.
_GROWTH = 1.4  # The samples between fits.
_MARGIN = 0.5  # A change is taken to be smaller by this many mean errors.


class NetworkEffect(LinearEffect):
    def __init__(self, problem: Problem, history: Array, seeds: Array) -> None:
        (_, size, resources), trials = problem.shape, len(seeds)
        self._size, self._resources, self._seeds = size, resources, seeds
        # Features that are always positive tend to change by factors, so work in logs there. asinh
        # is a logarithm for large values, and still defined if one turns out negative.
        sample = np.concatenate([history, np.tile(problem.feature_center, (trials, 1, 1))], axis=1)
        positive = (sample.min(axis=1) > 0) & (history.shape[1] >= 10)
        self._origin = np.where(positive, 0, problem.feature_center)
        self._knee = np.where(
            positive, np.quantile(sample, 0.05, axis=1) / 3, 10 * problem.feature_scale
        )
        warped = self._warp(sample, np.arange(trials))
        self._center = warped.mean(axis=1)
        self._spread = np.where(positive, np.maximum(warped.std(axis=1), 0.1), 0.1)
        inputs = size + 3 * resources + 1
        self._hidden = np.zeros((trials, size, inputs, _HIDDEN))
        self._output = np.zeros((trials, size, _HIDDEN + inputs + 2 * resources))
        self._output[..., -resources:] = 1.0
        self._samples = np.zeros((trials, _FIRST + _LATEST, 2 * size + (size + 2) * resources))
        self._counts, self._idle = np.zeros((2, trials), np.int64)
        self._due = np.full(trials, 4 * resources + 2)
        self._moves, self._moves_unasked = np.zeros((2, trials, size), bool)
        self._errors, self.directions = np.zeros((2, trials, size))

    def trial_shares(self, slot: int, places: int) -> Array | None:
        """At first, and ever more rarely, users get random shares of what they can, (S, K).

        No slope shows what resources do together, so only a trial can.
        """
        if slot * 5**0.5 % 1 >= (_TRIALS * self._resources / (1 + slot * places)) ** 1.5:
            return None
        rng = np.random.default_rng(slot)
        return rng.random((places, 1)) * rng.uniform(0.15, 1, (places, self._resources))

    def searchable(self, slots: Slots) -> Slots:
        """Slots whose points are (x, the rise at each cap, the caps, r)."""
        rises = (slots.coefficients * slots.caps[:, :, None]).reshape(*slots.present.shape, -1)
        features = np.concatenate([slots.features, rises, slots.caps], axis=2)
        shape = (*features.shape, self._resources)
        return Slots(features, np.broadcast_to(0.0, shape), *slots[2:]).with_amounts()

    def losses(self, model: Model, points: Array, trials: Array) -> Array:
        return model(self._after(points, trials, _MARGIN), trials)

    def moved(self, slots: Slots, allocation: Array) -> Slots:
        points = effect.move(*self.searchable(slots)[:2], allocation)
        moves = self._after(points, np.arange(len(points)), 0.0) - slots.features
        return slots._replace(coefficients=moves[..., None], caps=np.ones_like(moves[..., :1]))

    def _after(self, points: Array, trials: Array, margin: float) -> Array:
        """Where (m, P, .) points of `searchable` lead, (m, P, D)."""
        after, given = points[..., : self._size].copy(), points[..., -self._resources :].any(axis=2)
        moving = np.flatnonzero(self._moves[trials].any(axis=0)).tolist()
        for d, (inputs, linear, start) in self._inputs(points, trials, moving):
            output, hidden = self._output[trials, d, :, None], self._hidden[trials, d]
            change = (
                np.tanh(inputs @ hidden) @ output[:, :_HIDDEN] + linear @ output[:, _HIDDEN:]
            )[..., 0]
            change -= (margin * self._errors * np.sign(self.directions))[trials, d, None]
            warped = (start + change * self._spread[trials, d, None]).clip(-30, 30)
            moved = self._origin[trials, d, None] + self._knee[trials, d, None] * np.sinh(warped)
            moves = self._moves[trials, d, None] & (given | self._moves_unasked[trials, d, None])
            after[..., d] = np.where(moves, moved, after[..., d])
        return after

    def learn(self, slots: Slots, allocation: Array, after: Array) -> None:
        points = effect.move(*self.searchable(slots)[:2], allocation)
        trials, given = np.arange(len(points)), points[..., -self._resources :].sum(axis=2) > 0
        before, actual = (self._warp(x, trials) for x in (points[..., : self._size], after))
        predicted = self._warp(self._after(points, trials, 0.0), trials)
        changes, errors = ((actual - x) / self._spread[:, None] for x in (before, predicted))
        for n, s in zip(*np.nonzero(slots.present), strict=True):
            moved = np.abs(changes[n, s]) > 1e-3
            self._moves[n] |= moved
            if given[n, s]:
                self.directions[n] += changes[n, s] * moved
                self._errors[n] += 0.03 * (np.abs(errors[n, s]).clip(max=0.3) - self._errors[n])
            else:
                self._moves_unasked[n] |= moved
                self._idle[n] += 1
                if self._idle[n] % 8 != 1:  # Most users get nothing, which says little.
                    continue
            count = self._counts[n]
            row = count if count < _FIRST else _FIRST + (count - _FIRST) % _LATEST
            self._samples[n, row] = np.append(points[n, s], changes[n, s])
            self._counts[n] += 1
        for n in np.flatnonzero(self._counts >= self._due).tolist():
            samples = self._samples[n, None, : self._counts[n]]
            points, moving = samples[..., : -self._size], np.flatnonzero(self._moves[n]).tolist()
            for d, (inputs, linear, _) in self._inputs(points, np.array([n]), moving):
                with one_thread():
                    self._fit(n, d, inputs[0], linear[0], samples[0, :, d - self._size])
            self._due[n] = min(_GROWTH * self._counts[n], self._counts[n] + _LATEST)

    def _warp(self, features: Array, trials: Array) -> Array:
        return np.asarray(
            np.arcsinh((features - self._origin[trials, None]) / self._knee[trials, None])
        )

    def _inputs(
        self, points: Array, trials: Array, moving: list[int]
    ) -> Iterator[tuple[int, tuple[Array, Array, Array]]]:
        """For each moving feature: the inputs of the hidden layer and the output, and its warp.

        The arrays are reused for the next feature.
        """
        D, K = self._size, self._resources
        warped, linear = (
            self._warp(points[..., :D], trials),
            np.ones((*points.shape[:2], D + 5 * K + 1)),
        )
        shares = points[..., -K:] / np.maximum(points[..., -2 * K : -K], 1e-300)
        roots, inputs = np.sqrt(shares), linear[..., : -2 * K]
        inputs[..., :D] = (warped - self._center[trials, None]) / (2 * self._spread[trials, None])
        inputs[..., D + K : D + 2 * K], inputs[..., D + 2 * K : -1] = (
            2 * shares - 0.5,
            3 * roots - 1,
        )
        for d in moving:
            at = trials, d, None, None
            ends = points[..., d, None] + points[..., D + d * K : D + (d + 1) * K]
            ends = np.arcsinh((ends - self._origin[at]) / self._knee[at])
            rises = (ends - warped[..., d, None]) / self._spread[at]
            inputs[..., D : D + K] = rises / 2
            linear[..., -2 * K : -K], linear[..., -K:] = rises * roots, rises * shares
            yield d, (inputs, linear, warped[..., d])

    def _fit(self, n: int, d: int, inputs: Array, linear: Array, changes: Array) -> None:
        hidden, output = self._hidden[n, d], self._output[n, d]
        if not hidden.any():
            hidden[:] = np.random.default_rng([self._seeds[n], d]).normal(0, 0.4, hidden.shape)
        ridge, damping = _RIDGE + 0.3 / len(changes), 1e-2

        def judge(w: Array) -> tuple[float, Array, Array]:
            units = np.tanh(inputs @ w[: hidden.size].reshape(hidden.shape))
            residuals = changes - np.hstack([units, linear]) @ w[hidden.size :]
            return float(residuals @ residuals + ridge * w @ w), units, residuals

        w = np.append(hidden, output)
        loss, units, residuals = judge(w)
        for _ in range(12):
            by_unit = (1 - units**2) * w[hidden.size :][:_HIDDEN]
            by_hidden = (inputs[:, :, None] * by_unit[:, None]).reshape(len(changes), -1)
            jacobian = np.hstack([by_hidden, units, linear])
            information, gradient = jacobian.T @ jacobian, jacobian.T @ residuals - ridge * w
            for _ in range(6):
                step = np.linalg.solve(information + (ridge + damping) * np.eye(len(w)), gradient)
                if (tried := judge(w + step))[0] < loss:
                    w, (loss, units, residuals), damping = w + step, tried, damping / 4
                    break
                damping *= 6
        hidden[:], output[:] = w[: hidden.size].reshape(hidden.shape), w[hidden.size :]
