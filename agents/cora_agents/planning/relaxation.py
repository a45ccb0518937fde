"""The bound where users stay: that of the relaxed problem, in which limits hold only on average."""

from collections.abc import Callable

import numpy as np

from cora_agents.planning.cutting_planes import best_prices
from cora_agents.planning.hindsight import best_stays
from cora_agents.planning.place import MOST_PAIRS, Place
from cora_gym import Problem, Scenario
from cora_gym.core.menu import ListedMenu
from cora_gym.core.scenario import changes_over_time
from cora_gym.core.transition import Replay
from cora_gym.utils.checks import Array

# At prices, or with None for the cheapest choices: one place's mean loss and spend, (K,).
Solver = Callable[[Array | None], tuple[float, Array]]
_LEAST_SPARE = 1e-4  # Of a budget above the floor, in mean caps.
_SAMPLING_ERROR = 0.02  # Of a floor, where users differ in theirs.


class NoBoundError(ValueError):
    """This world has no bound that can be computed."""


def require_states(scenario: Scenario) -> None:
    """Raise the reason, if the relaxed problem cannot be solved."""
    menu = scenario._menu
    if scenario.states is None and not isinstance(scenario.transition, Replay):
        reason = "needs the scenario's states"
    elif menu.listed is None or menu.continuous.any():
        reason = "needs levels for every resource, or options"
    elif changes_over_time(scenario):
        reason = "needs a world that does not change over time"
    elif scenario.states and (pairs := scenario.states.count * len(menu.listed)) > MOST_PAIRS:
        reason = f"takes at most {MOST_PAIRS:,} states times choices, and not {pairs:,}"
    else:
        return
    raise NoBoundError(f"where users stay, the bound {reason}")


def relaxed_bound(scenario: Scenario, problem: Problem) -> tuple[float, float, Array]:
    """The least mean loss of a user in a slot, that with the cheapest choices, and the prices."""
    require_states(scenario)
    if isinstance(scenario.transition, Replay):
        solve, gain = _by_hindsight(scenario.transition, problem), 1.0
    else:
        place = Place(scenario, problem.goal, problem.slot_cap)
        solve, gain = by_states(place, problem), place.largest_gain
    untouched, least = solve(None)
    if (problem.places * least > problem.budget * (1 + _SAMPLING_ERROR)).any():
        raise NoBoundError(
            "where users stay, the bound needs a budget that pays for their cheapest choices, "
            f"which come to {(problem.places * least).round(4).tolist()} in a slot"
        )
    prices, value = solve_prices(solve, problem, gain)
    return value, untouched, prices


def by_states(place: Place, problem: Problem) -> Solver:
    return lambda prices: place.solve(prices, problem.horizon)[:2]


def solve_prices(solve: Solver, problem: Problem, gain: float) -> tuple[Array, float]:
    """The best prices, and the dual's value there. No loss falls by more than `gain`."""
    budget = np.minimum(problem.budget, problem.slot_cap) / problem.places
    # At a higher price, the budget would be worth more than all that there is to gain.
    spare = np.maximum(budget - problem.floor, _LEAST_SPARE * problem.cap_scale)
    return best_prices(solve, budget, (gain or 1.0) / spare)


def _by_hindsight(replay: Replay, problem: Problem) -> Solver:
    menu = problem.menu
    assert isinstance(menu, ListedMenu)
    recorded, amounts = replay.recorded(menu.prices), menu.prices

    def solve(prices: Array | None) -> tuple[float, Array]:
        cheapest = np.where(np.arange(len(amounts)) == 0, 0.0, np.inf)
        paid = cheapest if prices is None else amounts @ prices
        return best_stays(recorded, paid, amounts, problem.horizon)

    return solve
