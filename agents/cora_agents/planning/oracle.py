"""The agent that knows the truth."""

from typing import Any

import numpy as np

from cora_agents.base import Agent
from cora_agents.planning.bound import Bound, lower_bound
from cora_agents.planning.place import Place
from cora_agents.planning.prices import PacedPrices
from cora_agents.planning.relaxation import NoBoundError, by_states, require_states, solve_prices
from cora_agents.planning.truth import Truth
from cora_gym import Observation, Scenario
from cora_gym.core.population import UserIndex
from cora_gym.core.transition import Replay
from cora_gym.utils.checks import Array

_GAIN = 3.0  # The log price rises by this times the share of the budget left that is lacking.
_MOST_CHANGE = 5.0  # Of the log price.
_LEANING, _LEANING_SLOTS = 0.03, 5  # At most so much, from so many full slots of overspending.
_LEAST_FIRST_PRICE = 1e-3  # Of a mean cap. From 0, a paced price could not rise.


class Oracle(Agent):
    """Gives each user the best allocation under the true model, at the prices of the bound.

    Where users stay, it plans with the values of the relaxed problem. It sees hidden features, but
    never ahead in a trace.

    Args:
        env: a single or a vector environment, whose truth it reads.
        seed: unused, since it draws no random numbers.
        bound: the result of `lower_bound(env)`, if it is at hand.
        myopic: where users stay, weigh only this slot's loss, at a price that spends the budget.

    Examples:
        >>> env = gym.make("CORA-YouTube-v0", budget=0.5)
        >>> agent = cora_agents.Oracle(env)
        >>> obs, info = env.reset(seed=0)
        >>> agent.reset(info)
        >>> agent.act(obs) in env.action_space
        True
    """

    batched = True

    def __init__(
        self, env: Any, seed: int | None = None, *, bound: Bound | None = None, myopic: bool = False
    ) -> None:
        super().__init__(env, seed)
        if myopic not in (True, False):
            raise ValueError(f"myopic must be True or False, not {myopic!r}")
        self._truth, problem = Truth(env), self.problem
        self._values: _Values | None = None
        self._paced: PacedPrices | None = None
        if not problem.users_stay:
            self.bound = bound or lower_bound(env)
            return
        prices = 1 / problem.cap_scale
        if not myopic:
            self._values, prices = self._plan(self._truth.scenario, bound)
        first = np.maximum(prices, _LEAST_FIRST_PRICE / problem.cap_scale)
        self._paced = PacedPrices(problem, first, self._trials)

    def decide(self, view: Observation) -> Array:
        problem, slots = self.problem, self._truth.slots(view)
        prices = self._paced.quote(view) if self._paced else self._leaning(view)
        capacity = problem.room(view.budget_left, view.slots_left)
        return self._truth.respond(slots, prices, capacity, view.slots_left, self._values)

    def _leaning(self, view: Observation) -> Array:
        """The bound's prices, raised a little after overspending."""
        problem = self.problem
        # At the best prices users can be torn between choices, such as two resources that do the
        # same. Leaning against overspending settles such ties the right way.
        ahead = problem.budget * view.slots_left[:, None] - view.budget_left
        leaning = _LEANING * np.tanh(ahead / (_LEANING_SLOTS * problem.slot_scale))
        prices = self.bound.prices * np.exp(leaning)
        if problem.menu.listed is not None:
            # With few choices, a wide range of prices is best, and leaning may change no choice.
            spare = (problem.budget - problem.places * problem.floor) * view.slots_left[:, None]
            shortfall = ahead / (spare + problem.slot_scale)
            prices = prices * np.exp(np.clip(_GAIN * shortfall, -_MOST_CHANGE, _MOST_CHANGE))
        return np.asarray(prices)

    def _plan(self, scenario: Scenario, bound: Bound | None) -> tuple["_Values", Array]:
        """The value of each post-decision state, and the prices at which these hold."""
        require_plan(scenario)
        if isinstance(scenario.transition, Replay):
            scenario, bound = scenario.transition.markov(scenario), None
        problem = self.problem
        place = Place(scenario, problem.goal, problem.slot_cap)
        if bound is None or np.isnan(bound.rate):
            prices = solve_prices(by_states(place, problem), problem, place.largest_gain)[0]
        else:
            prices = bound.prices
        return _Values(place.after, place.solve(prices, problem.horizon).values), prices


def require_plan(scenario: Scenario) -> None:
    try:
        require_states(scenario)
    except NoBoundError as error:
        raise NoBoundError(f"{error}. So does oracle; oracle(myopic=True) does not") from None


class _Values:
    """A point that the bound never reached has the value of the nearest that it did."""

    def __init__(self, states: Array, values: Array) -> None:
        self._index, self._values = UserIndex(states, np.ones(states.shape[1], bool)), values

    def __call__(self, points: Array) -> Array:
        return np.asarray(
            self._values[self._index.nearest(points[..., : len(self._index.columns)])]
        )
