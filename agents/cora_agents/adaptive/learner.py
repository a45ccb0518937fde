"""What `adaptive` believes: its answers, the ensemble that is fitted to them, and when to refit."""

from typing import Any

import numpy as np

from cora_agents.adaptive import change
from cora_agents.adaptive.cells import Cells
from cora_agents.adaptive.ensemble import Ensemble
from cora_agents.adaptive.memory import Data, Memory
from cora_agents.adaptive.option_effects import OptionEffects
from cora_agents.adaptive.response import response_for
from cora_gym import Problem
from cora_gym.core.answers import Answers
from cora_gym.utils.checks import Array, finite
from cora_gym.utils.threads import one_thread

_REFIT_SHARE, _REFIT_LIMITS = 0.22, (6, 1500)  # New answers between fits, against those so far.
_SETTLED_AGE, _SETTLED_SHARE = 800, 0.6  # From then, while the simplest member suffices.
_REFIT_IF_SURPRISED = 30
_WATCH_EVERY, _SCAN_EVERY = 16, 320  # In answers.
_LEAST_BEFORE_A_CHANGE = 50
_SCHEDULE = ("seeds", "surprise", "fits", "since", "fitted", "due")


class Learner:
    """Its arrays have a leading axis of trials."""

    def __init__(self, problem: Problem, history: Answers, seeds: Array) -> None:
        trials, _, size = history.features.shape
        self.response = response_for(problem, trials)
        self.memory = memory = Memory(problem, history.features, self.response.values(history))
        self.ensemble = Ensemble(memory)
        menu = problem.menu
        self.cells = None if menu.continuous.any() else Cells(trials, size)
        self.options = None if menu.ordered else OptionEffects(memory, len(menu.features))
        self._own = size - menu.features.shape[1]  # The features that are the user's own.
        self.seeds, self.surprise, self.fits = seeds, np.zeros(trials), np.zeros(trials, np.int64)
        # The number of answers at the start or the last change, the last fit, and the next one.
        self.since, self.fitted, self.due = (self.memory.counts.copy() for _ in range(3))
        self._next_watch = _next_multiple(memory.counts, _WATCH_EVERY)

    @property
    def age(self) -> Array:
        """The answers since the start or the last change, (N,)."""
        return np.asarray(self.memory.counts - self.since)

    def losses(self, points: Array, trials: Array, optimism: Array, users_left: float) -> Array:
        """The expected loss at (m, P, D) points in `trials`, (m,), lowered where it is in doubt."""
        predictions = self.ensemble.predictor.predict(points, trials, optimism)
        expected = self.response.expected(trials, predictions)
        if self.options:
            expected = self.options.adjust(points, trials, expected, explores=users_left > 0)
        if self.cells:
            x = self.memory.standardise(points, trials)
            expected = self.cells.index(x, trials, expected, users_left)
        return self.response.losses(trials, expected)

    def refit_due(self) -> Array:
        return self.memory.counts >= self.due

    def refit(self) -> bool:
        """Refit the trials that are due. False if none is."""
        if not np.count_nonzero(due := self.refit_due()):
            return False
        trials = np.flatnonzero(due & (self.memory.users > 0)).tolist()
        with one_thread():
            for n in trials:
                self._refit(n)
        return bool(trials)

    def learn(self, answers: Answers) -> None:
        memory, values = self.memory, self.response.values(answers)
        before = memory.counts.tolist() if self.options else []
        memory.add(answers.features, values, answers.answered)
        for n, count in enumerate(before):
            self._add_to_options(n, since=count)
        if self.cells:
            trials = np.arange(len(self.seeds))
            outcomes = self.response.outcomes(trials, values, 1.0 * answers.answered)
            self.cells.add(memory.standardise(answers.features, trials), *outcomes)
        if np.count_nonzero(due := memory.counts >= self._next_watch):
            for n in np.flatnonzero(due).tolist():
                self._watch(n)

    def state(self) -> dict[str, Array]:
        """Trial 0's. All under `members` is what a fit gives, and so only a cache."""
        cache = self.ensemble.state()
        cache["response"] = np.append(self.response.weights[0], self.response.links[0])
        if self.cells:
            cache["cells"] = np.array([self.cells.strengths[0], self.cells.recurrence[0]])
        if self.options:
            cache["options"] = self.options.posteriors[0]
        return {
            **self.memory.state(),
            **{f"refits.{name}": getattr(self, name)[0] for name in _SCHEDULE},
            **{f"members.{key}": value for key, value in cache.items()},
        }

    def restore(self, state: dict[str, Array]) -> None:
        self.memory.restore(state)
        self._next_watch = _next_multiple(self.memory.counts, _WATCH_EVERY)
        for name in _SCHEDULE:
            getattr(self, name)[0] = state[f"refits.{name}"]
        cache = {k.removeprefix("members."): v for k, v in state.items() if "members." in k}
        if "response" in cache:
            self.response.weights[0], *self.response.links[0] = finite(
                "response", cache["response"], (3,)
            )
        if self.cells and "cells" in cache:
            self.cells.strengths[0], self.cells.recurrence[0] = finite(
                "cells", cache["cells"], (2,)
            )
        if self.options and "options" in cache:
            own = self.options.posteriors[0]
            own[:] = finite("options", cache["options"], own.shape)
        if not self.ensemble.restore(cache):
            self.due[0] = self.fitted[0] = self.memory.counts[0]
        self.ensemble.update_predictor(0)
        if self.cells:
            self.cells.recount(0, self._outcomes(0, self.memory.data(0)))

    def _watch(self, n: int) -> None:
        """Bring the next fit forward if the answers since the last one contradict it."""
        count, first = int(self.memory.counts[n]), int(self._next_watch[n]) - _WATCH_EVERY
        self._next_watch[n] = following = _next_multiple(count, _WATCH_EVERY)
        scans = count // _SCAN_EVERY > first // _SCAN_EVERY
        first, stop = max(first, self.fitted[n]), following - _WATCH_EVERY
        if not self.fits[n] or stop <= first:
            return
        data = self.memory.data(n, self.fitted[n] if scans else first, stop)
        data, expected = self.response.labelled(n, data), self.ensemble.mean(n, data.x)
        new = slice(first - stop, None)
        self.surprise[n], highest = change.surprise(expected[new], data.y[new], self.surprise[n])
        if highest > change.SURPRISING or (
            scans and change.answers_since_change(expected, data, self.response.weights[n])
        ):
            self.due[n] = min(self.due[n], self.fitted[n] + _REFIT_IF_SURPRISED)

    def _refit(self, n: int) -> None:
        memory, ensemble, response = self.memory, self.ensemble, self.response
        rng = np.random.default_rng([self.seeds[n], self.fits[n]])
        ensemble.score(n, response.labelled(n, memory.data(n, since=self.fitted[n])))
        if response.learns:
            response.rescale(n, memory.data(n))
        self._fit(n, rng)
        recent = memory.data(n, since=self.since[n])
        labelled, weight = response.labelled(n, recent), response.weights[n]
        count = change.answers_since_change(ensemble.mean(n, recent.x), labelled, weight)
        if count and memory.counts[n] - count >= _LEAST_BEFORE_A_CHANGE:
            memory.discount(n, before=memory.counts[n] - count)
            self.since[n] = memory.counts[n]
            # A first fit starts afresh. Later, the members keep their parameters and start level.
            ensemble.losses[n, np.isfinite(ensemble.losses[n])] = 0.0 if self.fits[n] else np.inf
            self._fit(n, rng)
        if self.cells or response.learns:
            data = memory.data(n)
            response.fit(n, data, predictions := ensemble.mean(n, data.x))
        if self.cells:
            outcomes, expected = self._outcomes(n, data), self._expected(n, predictions)
            if self.options:
                expected = self.options.fit(n, outcomes, expected)
            self.cells.fit(n, outcomes, expected, memory.recent_users(n)[:, : self._own])
        self.fits[n] += 1
        self.fitted[n], self.surprise[n] = memory.counts[n], 0.0
        settled = self.age[n] >= _SETTLED_AGE and ensemble.logistic_suffices(n)
        share = _SETTLED_SHARE if settled else _REFIT_SHARE
        self.due[n] = memory.counts[n] + np.clip(share * self.age[n], *_REFIT_LIMITS)

    def _fit(self, n: int, rng: np.random.Generator) -> None:
        data = self.response.labelled(n, self.memory.data(n, with_prior=True))
        data.y[len(data.y) - len(self.memory.recent_users(n)) :] = 0.0  # The best label there is.
        self.ensemble.fit(n, data, np.sign(self.memory.moves[n]), int(self.fits[n]), rng)

    def _add_to_options(self, n: int, since: int) -> None:
        if self.options and self.fits[n] and self.memory.counts[n] > since:
            data = self.memory.data(n, since)
            expected = self._expected(n, self.ensemble.mean(n, data.x))
            self.options.add(n, self._outcomes(n, data), expected)

    def _expected(self, n: int, predictions: Array) -> Array:
        return np.asarray(self.response.expected(np.array([n]), predictions[None])[0])

    def _outcomes(self, n: int, data: Data) -> Data:
        return Data(data.x, *self.response.outcomes(n, data.y, data.weights))


def _next_multiple(count: Any, step: int) -> Any:
    return (count // step + 1) * step
