"""ROQRA (Algorithm 3): OOQRA with a UCB estimate in place of each user's own Z."""

import math
from collections import deque
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from cora_agents.paper.ooqra import OOQRA
from cora_gym import Observation
from cora_gym.core.answers import Answers
from cora_gym.core.effect import moved
from cora_gym.utils.checks import Array, floats, per_resource
from cora_gym.utils.jit import non_allocating

_TRIALS_THAT_REPAY = 200  # A compilation for this very shape.


class ROQRA(OOQRA):
    """Plans with an upper confidence bound (UCB) Ψ on the mean Z, and learns from x + Ψr.

    It takes a grant's effect from the user's Z; where that is hidden, from `features_after`.

    Args:
        env: a single or a vector environment.
        seed: unused, since it draws no random numbers.
        exploration: the UCB constant c, as a share of the largest size of that entry of Z.
        theta: the weight of a complaint against the queue. Default: the environment's.
        learner: as for `OOQRA`.
        rule: as for `OOQRA`.

    Examples:
        >>> env = gym.make("CORA-v0")
        >>> agent = cora_agents.ROQRA(env, exploration=0.2)
        >>> obs, info = env.reset(seed=0)
        >>> agent.reset(info)
        >>> action = agent.act(obs)
        >>> agent.estimate.tolist()  # A unit of the resource adds 1 to the second feature.
        [[0.0], [1.0]]
    """

    def __init__(
        self,
        env: Any,
        seed: int | None = None,
        *,
        exploration: float = 0.1,
        theta: Any = None,
        learner: str = "newton",
        rule: str = "candidates",
    ) -> None:
        super().__init__(env, seed, theta=theta, learner=learner, rule=rule)
        self._shape = self.problem.shape if self._trials >= _TRIALS_THAT_REPAY else ()
        constant = per_resource("exploration", exploration, 1)[0]
        self._bonus = float(constant * math.sqrt(math.log(self.problem.horizon)))

    @property
    def estimate(self) -> Array:
        """The UCB index Ψ that the last decision used, (D, K) for each trial."""
        return self._index.reshape(*self._lead, *self.problem.shape[1:]).copy()

    def start(self, history: Answers) -> None:
        super().start(history)
        _, size, resources = self.problem.shape
        self._effects = np.zeros((self._trials, size, resources))  # The sum of z r.
        self._units = np.zeros((self._trials, resources))  # L, the sum of r.
        self._largest = np.zeros_like(self._effects)  # The z of the largest size so far.
        self._index = np.zeros((self._trials, 1, size, resources))
        self._unanswered: deque[Array] = deque()
        # For a hidden Z: the sums of the change in the features, and of r, times an instrument.
        self._moments = np.zeros((self._trials, size + resources, resources))

    def decide(self, view: Observation) -> Array:
        self._view = view
        return super().decide(view)

    def _assumed(self, coefficients: Array) -> Array:
        state = self._effects, self._units, self._largest
        seen = self._view.coefficients
        if self.problem.hidden_coefficients:  # UCB assumes a known range.
            seen = np.sign(seen) * self.problem.coefficient_scale
        _kernels(*self._shape)[0](seen, *state, self._bonus, self.problem.cap_scale, self._index)
        users = coefficients.shape[1]
        return self._index if users == 1 else self._index.repeat(users, axis=1)

    def _answers(self, info: dict[str, Any]) -> Answers:
        """The answers, at x + Ψr in place of where the users really ended up."""
        choices = self.problem.menu.from_info(info).reshape(*self._view.present.shape, -1)
        self._unanswered.append(self._granted(self._view, choices))
        if self.problem.hidden_coefficients:
            change = floats("features_after", info["features_after"]) - info["features"]
            self._measure(change.reshape(self._view.features.shape), choices)
        due = len(self._unanswered) > self.problem.feedback_delay
        points = self._unanswered.popleft() if due else self._unanswered[0]  # Then none answers.
        return super()._answers(info)._replace(features=points)

    def _measure(self, change: Array, allocation: Array) -> None:
        """Estimate the mean Z by instrumental variables, with each resource's share of a grant.

        With one resource, that is the sum of the changes over the sum of the amounts.
        """
        amounts, size = allocation / self.problem.cap_scale, change.shape[2]
        shares = amounts / np.maximum(amounts.sum(axis=2, keepdims=True), 1e-300)
        self._moments += np.dstack([change, amounts]).transpose(0, 2, 1) @ shares
        mean = self._moments[:, :size] @ np.linalg.pinv(self._moments[:, size:], 1e-10)
        self._effects[:] = mean / self.problem.cap_scale * self._units[:, None]

    def _granted(self, view: Observation, choices: Array) -> Array:
        """Note the effect of what the last users got, and return where Ψ puts them."""
        menu, points = self.problem.menu, np.empty_like(view.features)
        users = menu.place(view.features, choices), view.coefficients, menu.price(choices)
        _kernels(*self._shape)[1](*users, self._index, self._effects, self._units, points)
        return points


@cache
def _kernels(places: int = 0, size: int = 0, resources: int = 0) -> tuple[Callable[..., None], ...]:
    """For one shape, or by default for any."""

    @non_allocating
    def ucb(
        Z: Array, effects: Array, L: Array, largest: Array, bonus: float, cap: Array, index: Array
    ) -> None:
        """The index: the mean effect plus c sqrt(log T / L), with L counted in mean caps.

        The bonus has the sign of the effect, so that it is optimistic for a delay too. While
        L = 0 the index is the largest effect seen, which is also its limit.
        """
        S, D, K = places or Z.shape[1], size or Z.shape[2], resources or Z.shape[3]
        for n in range(len(Z)):
            for k in range(K):
                width = bonus * math.sqrt(cap[k] / L[n, k])
                for d in range(D):
                    most = largest[n, d, k]
                    for s in range(S):
                        most = Z[n, s, d, k] if abs(Z[n, s, d, k]) > abs(most) else most
                    largest[n, d, k] = index[n, 0, d, k] = most
                    if L[n, k] > 0:
                        optimistic = effects[n, d, k] / L[n, k] + most * width
                        index[n, 0, d, k] = min(max(optimistic, -abs(most)), abs(most))

    @non_allocating
    def note_grants(
        x: Array, Z: Array, r: Array, index: Array, effects: Array, L: Array, points: Array
    ) -> None:
        S, D, K = places or Z.shape[1], size or Z.shape[2], resources or Z.shape[3]
        for n in range(len(Z)):
            for s in range(S):
                for d in range(D):
                    points[n, s, d] = moved(x[n, s, d], index[n, 0, d], r[n, s], K)
                    for k in range(K):
                        effects[n, d, k] += Z[n, s, d, k] * r[n, s, k]
                for k in range(K):
                    L[n, k] += r[n, s, k]

    return ucb, note_grants
