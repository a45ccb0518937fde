"""What an agent may know of a scenario: its sizes, limits and scales, and nothing of the truth."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from cora_gym.core.levels import Levels
from cora_gym.core.menu import Menu
from cora_gym.core.options import OptionMenu
from cora_gym.core.outcome import YES_NO, Outcome, Quantity, Scale
from cora_gym.utils.checks import Array

# The queue settles near theta x price, and should be several caps long so that one user's
# allocation hardly moves the price.
THETA_IN_SQUARED_CAPS = 25.0


@dataclass(frozen=True, eq=False)
class Problem:
    """The public facts of an environment, as `env.unwrapped.problem` or `agent.problem`.

    The scales come from a fixed sample of users. They depend on neither the seed, the budget nor
    the horizon, so an observation always means the same.

    Attributes:
        places: S, the most users in a slot.
        budget: (K,), the long-term allowance for one slot.
        slot_cap: (K,), the most for a whole slot; infinite where there is no limit.
        theta: (K,), the weight of a complaint against each queue.
        horizon: T, the slots in an episode.
        feedback_delay: the slots that pass before an answer arrives.
        enforce_budget: whether allocations are cut to the budget left.
        feature_center: (D,), the mean user.
        feature_scale: (D,), the users' standard deviation.
        coefficient_scale: (D, K), the largest size of each entry of Z.
        cap_scale: (K,), the mean cap of a user.
        slot_scale: (K,), the mean of what a slot with users can take.
        action_dtype: `"float64"` where a cap is too loose for float32 actions.
        levels: None if any amount can be given. Otherwise `levels[k]` holds those of resource k,
            ascending, or None. `levels.round_down(features, allocation)` is what users would get.
        scale: None for yes/no answers. Otherwise the `worst` and `best` rating, and how many of
            the worst are `complaints`.
        objective: `"complaint"` for the fewest complaints; `"rating"` or `"outcome"` for the best
            mean of these.
        linear: False where x + Zr is only a secant of the true effect.
        hidden_coefficients: True where an observation shows only the population's mean Z.
        options: None unless each user gets one of several options. Otherwise their `names`, their
            `prices`, (C, K), and their `features`, which end with the option's number.
            `options.available(features)` says which each user can get, (..., C).
        quantity: None unless answers are real numbers. Otherwise which are `better`, and the values
            `best` and `worst` at which their loss is 0 and 1.
        users_stay: True where a place holds one user until they leave.
        hidden_features: the positions of the features that always read as 0.

    Examples:
        >>> problem = gym.make("CORA-Edge-v0").unwrapped.problem
        >>> problem.shape, problem.budget.tolist()
        ((4, 5, 3), [2.5, 1.0, 18.0])
    """

    places: int
    budget: Array
    slot_cap: Array
    theta: Array
    horizon: int
    feedback_delay: int
    enforce_budget: bool
    feature_center: Array
    feature_scale: Array
    coefficient_scale: Array
    cap_scale: Array
    slot_scale: Array
    action_dtype: str = "float32"
    levels: Levels | None = None
    scale: Scale | None = None
    objective: str = "complaint"
    linear: bool = True
    hidden_coefficients: bool = False
    options: OptionMenu | None = None
    quantity: Quantity | None = None
    users_stay: bool = False
    hidden_features: tuple[int, ...] = ()

    @property
    def shape(self) -> tuple[int, int, int]:
        """(S, D, K): places, features and resources."""
        return self.places, len(self.feature_scale), len(self.budget)

    @property
    def floor(self) -> Array:
        """(K,), the mean price of the least that a user gets."""
        return self.menu.floor(1)

    def room(self, budget_left: Array, slots_left: Array | int) -> Array:
        """The most that a slot can take, (..., K), so that later users still get their floor."""
        spendable = self.menu.spendable(budget_left, slots_left, self.places)
        return np.asarray(np.minimum(self.slot_cap, spendable))

    # The next three are for this project's own code: what a user can get, what an answer is, and
    # the measure whose mean loss is to be low. With no docstring, the reference leaves them out.

    @cached_property
    def menu(self) -> Menu:
        return self.options or self.levels or Menu(len(self.budget))

    @cached_property
    def outcome(self) -> Outcome:
        return self.quantity or self.scale or YES_NO

    @cached_property
    def goal(self) -> Outcome:
        return self.outcome.objective(self.objective)

    def _grant(self, features: Array, present: Array, asked: Array, room: Array) -> Array:
        """What the users of a slot get of the choices that were `asked` for, (..., S, W)."""
        room = self.menu.with_slack(room, 1e-9 * self.budget)
        return self.menu.grant(features, present, asked, room)


def kind_fields(menu: Menu, outcome: Outcome) -> dict[str, Any]:
    """The keywords of `Problem` that say which menu and which outcome it has."""
    return {
        "levels": menu if isinstance(menu, Levels) else None,
        "options": menu if isinstance(menu, OptionMenu) else None,
        "scale": outcome if isinstance(outcome, Scale) else None,
        "quantity": outcome if isinstance(outcome, Quantity) else None,
    }


def answer_losses(problem: Problem, info: Mapping[str, Any]) -> Any:
    """What each answer in a step's info costs under the objective."""
    if (goal := problem.goal) is YES_NO:  # Where there is no answer, there is no complaint.
        return info["complaint"]
    return goal.loss(info[goal.name]) * info["answered"]
