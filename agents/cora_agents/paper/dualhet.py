"""ε-perturbed DualHet (Bao, Wu and Liu, IEEE JSAC 2017), reconstructed from its use in the paper.

It prices each resource so that a batch of users, each minimising predicted complaint plus price,
spends the batch's budget. With probability ε it perturbs the allocation, to inform the classifier.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from cora_agents.paper.ooqra import Classifying
from cora_agents.paper.super_user import share, super_user, user_count
from cora_agents.random_streams import UniformStreams
from cora_gym import Observation
from cora_gym.core.answers import Answers
from cora_gym.utils.checks import Array, one_of

SCHEDULES: dict[str, Callable[[int], float]] = {
    "0.4/t": lambda t: 0.4 / t,
    "0.4/log(t+1)": lambda t: 0.4 / math.log(t + 1),
    "1": lambda t: 1.0,
}
_PERTURBATION = 0.25  # Its largest size, as a share of a user's budget.
_BATCH, _SOLVE_EVERY, _PRICE_STEPS = 400, 300, 6


class DualHet(Classifying):
    """The paper's baseline: the batch is one slot, so no slot gets more than the budget.

    Args:
        env: a single or a vector environment.
        seed: for the perturbations.
        epsilon: the schedule of ε, the probability of a perturbation: `"0.4/t"`,
            `"0.4/log(t+1)"` or `"1"`.
        learner: as for `OOQRA`.

    Examples:
        >>> env = gym.make("CORA-v0", budget=2)
        >>> agent = cora_agents.DualHet(env, seed=0, epsilon="1")
        >>> obs, info = env.reset(seed=0)
        >>> agent.reset(info)
        >>> info = env.step(agent.act(obs))[4]
        >>> bool(info["allocation"].sum() < 2.001)
        True
    """

    def __init__(
        self, env: Any, seed: int | None = None, *, epsilon: str = "0.4/t", learner: str = "newton"
    ) -> None:
        super().__init__(env, seed, learner)
        name = f"{epsilon:g}" if isinstance(epsilon, int | float) else str(epsilon).replace(" ", "")
        self._epsilon = one_of("epsilon", name, SCHEDULES)
        self._uniforms = UniformStreams(self._seed, self._trials, (1, 1 + self.problem.shape[2]))

    def start(self, history: Answers) -> None:
        super().start(history)
        self._slot = 0

    def decide(self, view: Observation) -> Array:
        if not view.slots_left[0]:
            return view.caps
        self._slot += 1
        budget = self.problem.budget / (user_count(view) if self.problem.places > 1 else 1)
        amount, most = self._plan(view, budget)
        draws = self._uniforms.draw()
        perturbed = draws[..., :1] < SCHEDULES[self._epsilon](self._slot)
        if perturbed.any() and self.problem.menu.ordered:
            noise = (draws[..., 1:] - 0.5) * (2 * _PERTURBATION * budget)
            amount = np.minimum(np.maximum(amount + perturbed * noise, 0), most)
        elif perturbed.any():  # An option has no neighbours, so any within the budget is tried.
            other = self.problem.menu.random(
                view.features, np.minimum(most, budget), draws[..., 1:]
            )
            amount = np.where(perturbed, other, amount)
        return share(amount, view)

    def _plan(self, view: Observation, budget: Array) -> tuple[Array, Array]:
        """The super user's choice, (N, 1, W), and the most that it may cost, (N, 1, K)."""
        features, coefficients, caps = super_user(view, self.problem)
        most = np.minimum(caps, budget)
        if not self.problem.menu.ordered:  # The best option within the budget.
            return self._solve((features, coefficients, most), np.zeros_like(view.queue)), most
        _, efficiency = self._classifier.terms(features, coefficients)
        # The price falls until the lone user takes the whole budget of each resource that useful.
        return most * (efficiency > 0), most


class DualHetBatch(DualHet):
    """The fair version: the batch is the latest users, and its budget is what is left per slot.

    Args:
        env: a single or a vector environment.
        seed: for the perturbations.
        epsilon: as for `DualHet`.
        learner: as for `OOQRA`.

    Examples:
        >>> env = gym.make_vec("CORA-v0", 4)
        >>> agent = cora_agents.DualHetBatch(env, seed=0)
        >>> obs, info = env.reset(seed=0)
        >>> agent.reset(info)
        >>> agent.act(obs).shape
        (4, 1)
    """

    def start(self, history: Answers) -> None:
        super().start(history)
        _, size, resources = self.problem.shape
        shapes = ((size,), (size, resources), (resources,), (1,))
        self._batch = [np.zeros((_BATCH, self._trials, *shape)) for shape in shapes]
        self._prices = np.tile(0.3 / self.problem.cap_scale, (self._trials, 1))

    def _plan(self, view: Observation, budget: Array) -> tuple[Array, Array]:
        *_, caps = user = super_user(view, self.problem)
        for store, value in zip(self._batch, (*user, user_count(view)), strict=True):
            store[(self._slot - 1) % _BATCH] = value[:, 0]
        if self._slot % _SOLVE_EVERY == 0 or self._slot in (1, 2, 4, 8, 16, 32, 64, 150):
            self._solve_prices(view.budget_left / view.slots_left[:, None])
        return self._solve(user, self._prices), caps

    def _solve_prices(self, budget: Array) -> None:
        """Search from the last prices, in steps that grow until the spend crosses the budget."""
        features, coefficients, caps, user_counts = (
            np.ascontiguousarray(store[: self._slot].swapaxes(0, 1)) for store in self._batch
        )
        menu, efficiency = self.problem.menu, self._classifier.terms(features, coefficients)[1]
        # No price would sell a resource that does not help, so none can be learned.
        useful = (efficiency > 0).any(axis=1) | (not menu.ordered)
        step = np.full(budget.shape, 1 / math.sqrt(len(caps[0])))
        last, crossed = np.zeros(budget.shape), np.zeros(budget.shape, dtype=bool)
        for _ in range(_PRICE_STEPS):
            choices = self._solve((features, coefficients, caps), self._prices)
            spend = (menu.price(choices) * user_counts).mean(axis=1)
            direction = np.sign(spend - budget) * useful
            crossed |= direction * last < 0
            step *= np.where(crossed, 0.5, np.where(last == 0, 1.0, 2.0))
            self._prices *= np.exp(direction * np.minimum(step, 1.0))
            last = direction
        self._prices = self._prices.clip(
            1e-6 / self.problem.cap_scale, 1e4 / self.problem.cap_scale
        )
