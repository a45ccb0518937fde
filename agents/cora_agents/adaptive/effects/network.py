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
from cora_gym.core.menu import Menu
from cora_gym.utils.checks import Array
from cora_gym.utils.threads import one_thread

_HIDDEN = 12  # Units.
_START_SPREAD = 0.4  # Of their first weights.
_RIDGE, _FADING_RIDGE = 1e-4, 0.3  # The second is divided by the number of samples.
_STEPS, _TRIES = 12, 6  # The steps of a fit, and the dampings that each may try.
_DAMPING, _LESS_DAMPING, _MORE_DAMPING = 1e-2, 4, 6

_FIRST, _LATEST = 150, 650  # The samples that are kept. The first are the most varied.
_IDLE_EVERY = 8  # Most users get nothing, which says little, so one in so many is kept.
_FIRST_FIT, _FIRST_FIT_PER_RESOURCE = 2, 4  # In samples.
_GROWTH = 1.4  # Of the samples, from one fit to the next.

_TRIALS = 2.5  # For each resource, so many users try a random amount, and later twice as many more.
_TRIALS_FADING = 1.5  # Their chance falls with this power of the users so far.
_LEAST_RATIO = 0.15  # Between the shares of two resources in a trial.

_MARGIN = 0.5  # A change is taken to be smaller by this many mean errors.
_ERROR_RATE, _LARGEST_ERROR = 0.03, 0.3  # Of that moving average.
_LEAST_CHANGE = 1e-3  # In spreads. A smaller one is rounding.

# Features that are always positive tend to change by factors, so they are warped to logs, by asinh.
# That is linear below a knee, and so still defined if a value turns out negative.
_ENOUGH_HISTORY = 10  # The users from which a feature can count as always positive.
_LOW_QUANTILE, _KNEE_BELOW = 0.05, 3  # Its knee is a third of this quantile.
_FAR_KNEE = 10  # The knee of any other feature, in spreads, which leaves it linear.
_LEAST_SPREAD = 1 / _FAR_KNEE
_LARGEST_WARPED = 30


class NetworkEffect(LinearEffect):
    def __init__(self, problem: Problem, history: Array, seeds: Array) -> None:
        (_, size, resources), trials = problem.shape, len(seeds)
        self._size, self._resources, self._seeds = size, resources, seeds
        self._choose_warp(problem, history)
        inputs = size + 3 * resources + 1  # See `_inputs`.
        self._hidden = np.zeros((trials, size, inputs, _HIDDEN))
        self._output = np.zeros((trials, size, _HIDDEN + inputs + 2 * resources))
        self._output[..., -resources:] = 1.0
        point = size + size * resources + 2 * resources  # See `searchable`.
        self._samples = np.zeros((trials, _FIRST + _LATEST, point + size))  # And then the changes.
        self._counts, self._idle = np.zeros((2, trials), np.int64)
        self._due = np.full(trials, _FIRST_FIT + _FIRST_FIT_PER_RESOURCE * resources)
        self._moves, self._moves_unasked = np.zeros((2, trials, size), bool)
        self._errors, self.directions = np.zeros((2, trials, size))

    def _choose_warp(self, problem: Problem, history: Array) -> None:
        trials, count, _ = history.shape
        sample = np.concatenate([history, np.tile(problem.feature_center, (trials, 1, 1))], axis=1)
        positive = (sample.min(axis=1) > 0) & (count >= _ENOUGH_HISTORY)
        low = np.quantile(sample, _LOW_QUANTILE, axis=1)
        self._origin = np.where(positive, 0, problem.feature_center)
        self._knee = np.where(positive, low / _KNEE_BELOW, _FAR_KNEE * problem.feature_scale)
        warped = self._warp(sample, np.arange(trials))
        self._center = warped.mean(axis=1)
        self._spread = np.maximum(np.where(positive, warped.std(axis=1), 0), _LEAST_SPREAD)

    def trial_shares(self, slot: int, places: int) -> Array | None:
        """At first, and ever more rarely, users get random shares of what they can, (S, K).

        No slope shows what resources do together, so only a trial can.
        """
        chance = (_TRIALS * self._resources / (1 + slot * places)) ** _TRIALS_FADING
        draw = slot * 5**0.5 % 1  # A Weyl sequence: evenly spread over [0, 1).
        if draw >= chance:
            return None
        rng = np.random.default_rng(slot)
        return rng.random((places, 1)) * rng.uniform(_LEAST_RATIO, 1, (places, self._resources))

    def searchable(self, slots: Slots) -> Slots:
        """Slots whose points are (x, the rise at each cap, the caps, r)."""
        rises = (slots.coefficients * slots.caps[:, :, None]).reshape(*slots.present.shape, -1)
        features = np.concatenate([slots.features, rises, slots.caps], axis=2)
        shape = (*features.shape, self._resources)
        return Slots(features, np.broadcast_to(0.0, shape), *slots[2:]).with_amounts()

    def losses(self, model: Model, points: Array, trials: Array) -> Array:
        return model(self._after(points, trials, _MARGIN), trials)

    def moved(self, slots: Slots, allocation: Array, slot: int) -> Slots:
        points = effect.move(*self.searchable(slots)[:2], allocation)
        moves = self._after(points, np.arange(len(points)), 0.0) - slots.features
        return slots._replace(coefficients=moves[..., None], caps=np.ones_like(moves[..., :1]))

    def after(self, menu: Menu, users: Slots, choices: Array, trial: int) -> Array:
        points = effect.move(*self.searchable(users)[:2], choices)
        return self._after(points, np.full(len(points), trial), 0.0)

    def _after(self, points: Array, trials: Array, margin: float) -> Array:
        """Where (m, P, .) points of `searchable` lead, (m, P, D)."""
        after = points[..., : self._size].copy()
        given = points[..., -self._resources :].any(axis=2)
        moving = np.flatnonzero(self._moves[trials].any(axis=0)).tolist()
        for d, (inputs, linear, start) in self._inputs(points, trials, moving):
            output, hidden = self._output[trials, d, :, None], self._hidden[trials, d]
            units = np.tanh(inputs @ hidden)
            change = (units @ output[:, :_HIDDEN] + linear @ output[:, _HIDDEN:])[..., 0]
            change -= (margin * self._errors * np.sign(self.directions))[trials, d, None]
            warped = start + change * self._spread[trials, d, None]
            warped = warped.clip(-_LARGEST_WARPED, _LARGEST_WARPED)
            moved = self._origin[trials, d, None] + self._knee[trials, d, None] * np.sinh(warped)
            moves = self._moves[trials, d, None] & (given | self._moves_unasked[trials, d, None])
            after[..., d] = np.where(moves, moved, after[..., d])
        return after

    def learn(self, slots: Slots, allocation: Array, after: Array) -> None:
        points = effect.move(*self.searchable(slots)[:2], allocation)
        trials = np.arange(len(points))
        given = points[..., -self._resources :].sum(axis=2) > 0
        before = self._warp(points[..., : self._size], trials)
        actual = self._warp(after, trials)
        predicted = self._warp(self._after(points, trials, 0.0), trials)
        changes = (actual - before) / self._spread[:, None]
        errors = np.minimum(np.abs(actual - predicted) / self._spread[:, None], _LARGEST_ERROR)
        for n, s in zip(*np.nonzero(slots.present), strict=True):
            moved = np.abs(changes[n, s]) > _LEAST_CHANGE
            self._moves[n] |= moved
            if given[n, s]:
                self.directions[n] += changes[n, s] * moved
                self._errors[n] += _ERROR_RATE * (errors[n, s] - self._errors[n])
            else:
                self._moves_unasked[n] |= moved
                self._idle[n] += 1
                if self._idle[n] % _IDLE_EVERY != 1:
                    continue
            count = self._counts[n]
            row = count if count < _FIRST else _FIRST + (count - _FIRST) % _LATEST
            self._samples[n, row] = np.append(points[n, s], changes[n, s])
            self._counts[n] += 1
        for n in np.flatnonzero(self._counts >= self._due).tolist():
            self._refit(n)

    def _refit(self, n: int) -> None:
        count = self._counts[n]
        points, changes = np.split(self._samples[n, :count], [-self._size], axis=1)
        moving = np.flatnonzero(self._moves[n]).tolist()
        for d, (inputs, linear, _) in self._inputs(points[None], np.array([n]), moving):
            with one_thread():
                self._fit(n, d, inputs[0], linear[0], changes[:, d])
        self._due[n] = min(_GROWTH * count, count + _LATEST)

    def _warp(self, features: Array, trials: Array) -> Array:
        in_knees = (features - self._origin[trials, None]) / self._knee[trials, None]
        return np.asarray(np.arcsinh(in_knees))

    def _inputs(
        self, points: Array, trials: Array, moving: list[int]
    ) -> Iterator[tuple[int, tuple[Array, Array, Array]]]:
        """For each moving feature: the inputs of the hidden layer and the output, and its warp.

        The hidden layer sees the features, the rise at each cap, the shares of the caps, their
        roots, and a one, each scaled to about unit size. The output also sees the rises times the
        roots and times the shares. The arrays are reused for the next feature.
        """
        D, K = self._size, self._resources
        warped = self._warp(points[..., :D], trials)
        caps, amounts = points[..., -2 * K : -K], points[..., -K:]
        shares = amounts / np.maximum(caps, 1e-300)
        roots = np.sqrt(shares)
        linear = np.ones((*points.shape[:2], D + 5 * K + 1))
        inputs = linear[..., : -2 * K]
        inputs[..., :D] = (warped - self._center[trials, None]) / (2 * self._spread[trials, None])
        inputs[..., D + K : D + 2 * K] = 2 * shares - 0.5
        inputs[..., D + 2 * K : -1] = 3 * roots - 1
        for d in moving:
            at = trials, d, None, None
            ends = points[..., d, None] + points[..., D + d * K : D + (d + 1) * K]
            ends = np.arcsinh((ends - self._origin[at]) / self._knee[at])
            rises = (ends - warped[..., d, None]) / self._spread[at]
            inputs[..., D : D + K] = rises / 2
            linear[..., -2 * K : -K] = rises * roots
            linear[..., -K:] = rises * shares
            yield d, (inputs, linear, warped[..., d])

    def _fit(self, n: int, d: int, inputs: Array, linear: Array, changes: Array) -> None:
        hidden, output = self._hidden[n, d], self._output[n, d]
        if not hidden.any():
            rng = np.random.default_rng([self._seeds[n], d])
            hidden[:] = rng.normal(0, _START_SPREAD, hidden.shape)
        ridge, damping = _RIDGE + _FADING_RIDGE / len(changes), _DAMPING

        def judge(w: Array) -> tuple[float, Array, Array]:
            units = np.tanh(inputs @ w[: hidden.size].reshape(hidden.shape))
            residuals = changes - np.hstack([units, linear]) @ w[hidden.size :]
            return float(residuals @ residuals + ridge * w @ w), units, residuals

        w = np.append(hidden, output)
        loss, units, residuals = judge(w)
        for _ in range(_STEPS):
            by_unit = (1 - units**2) * w[hidden.size :][:_HIDDEN]
            by_hidden = (inputs[:, :, None] * by_unit[:, None]).reshape(len(changes), -1)
            jacobian = np.hstack([by_hidden, units, linear])
            information = jacobian.T @ jacobian
            gradient = jacobian.T @ residuals - ridge * w
            for _ in range(_TRIES):
                step = np.linalg.solve(information + (ridge + damping) * np.eye(len(w)), gradient)
                if (tried := judge(w + step))[0] < loss:
                    w = w + step
                    loss, units, residuals = tried
                    damping /= _LESS_DAMPING
                    break
                damping *= _MORE_DAMPING
        hidden[:] = w[: hidden.size].reshape(hidden.shape)
        output[:] = w[hidden.size :]
