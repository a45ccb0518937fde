"""From a scenario to its `Problem`: the scales, measured on a fixed sample of users."""

from typing import Any

import numpy as np

from cora_gym.core.menu import Menu
from cora_gym.core.outcome import Outcome
from cora_gym.core.problem import THETA_IN_SQUARED_CAPS, Problem, kind_fields
from cora_gym.core.sampling import (
    Users,
    check_no_edits,
    check_users,
    draw_history,
    draw_presence,
    draw_users,
)
from cora_gym.core.scenario import Scenario
from cora_gym.utils.checks import Array, per_resource, require_memory

# A cap that only stands for "no limit" would make the queue too long to settle. So for theta, a
# cap counts as at most this many budgets, or spreads of the features that it moves.
_PLENTY = 4.0
_SAMPLE = 4096
# A float32 action resolves a cap to 2^-25 of it. That must be a small part of what matters.
_FLOAT32_RANGE = 2.0**14


def describe(
    scenario: Scenario, theta: Any = None, enforce_budget: bool = True, objective: str = "complaint"
) -> Problem:
    size, resources = scenario._shape
    require_memory(
        8 * _SAMPLE * (scenario.users_per_slot + size * resources), "a slot of this scenario"
    )
    rng, progress = np.random.default_rng(0xC02A), np.arange(_SAMPLE) / _SAMPLE
    users = check_users(draw_users(scenario, rng, _SAMPLE, progress))
    user_count = max(draw_presence(scenario, rng, _SAMPLE, progress).sum(axis=1).mean(), 1.0)
    check_no_edits(scenario, users)
    slot_cap = scenario.slot_cap
    if slot_cap is None:
        slot_cap = (
            scenario.caps if isinstance(scenario.caps, np.ndarray) else np.full(resources, np.inf)
        )
    scales = measure(users, scenario._menu, user_count, slot_cap, scenario.budget, theta)
    for d, values in enumerate(scenario.states or ()):  # Users who stay go where no newcomer is.
        scales["feature_scale"][d] = max(scales["feature_scale"][d], np.ptp(values) / 4)
    hidden = list(scenario.hidden_features)
    scales["feature_center"][hidden] = 0.0
    scales["feature_scale"][hidden] = scales["coefficient_scale"][hidden] = 1.0
    problem = Problem(
        places=scenario.users_per_slot,
        budget=scenario.budget.copy(),
        slot_cap=slot_cap.copy(),
        horizon=scenario.horizon,
        feedback_delay=scenario.feedback_delay,
        enforce_budget=enforce_budget,
        objective=objective,
        linear=scenario.effect is None,
        hidden_coefficients=bool(scenario.hidden_coefficients),
        action_dtype=_action_dtype(users, scenario.budget, scales["feature_scale"]),
        **kind_fields(scenario._menu, _scaled_outcome(scenario, rng)),
        users_stay=scenario.transition is not None,
        hidden_features=tuple(hidden),
        **scales,
    )
    for limits in (problem.budget, problem.slot_cap, problem.theta):
        limits.flags.writeable = False  # The environment would not notice an edit.
    return problem


def _scaled_outcome(scenario: Scenario, rng: np.random.Generator) -> Outcome:
    """Its scale is that of a long history, and so tells nothing that a history would not."""
    if (outcome := scenario._outcome).bounded:
        return outcome
    return outcome.scaled_to(draw_history(scenario, [rng], _SAMPLE).values(outcome)[0])


def _action_dtype(users: Users, budget: Array, feature_scale: Array) -> str:
    """What matters is the budget, and the amount that moves a feature by its spread."""
    spreads = (np.abs(users.coefficients).mean(axis=0) / feature_scale[:, None]).max(axis=0)
    loose = users.caps.mean(axis=0) * np.maximum(spreads, 1 / _or(budget, np.inf))
    return "float64" if (loose > _FLOAT32_RANGE).any() else "float32"


def measure(
    users: Users, menu: Menu, user_count: float, slot_cap: Array, budget: Array, theta: Any
) -> dict[str, Any]:
    """The scales of a `Problem`, from a sample of users who come `user_count` to a slot."""
    mean_cap = users.caps.mean(axis=0)
    slot_scale = _or(np.minimum(mean_cap * user_count, slot_cap), 1.0)
    effect = np.abs(users.coefficients).mean(axis=0)
    spread = np.where(np.ptp(users.features, axis=0) > 0, users.features.std(axis=0), 0.0)
    # A feature that is the same for all has no spread; what the resources add stands in.
    reach, own = effect @ mean_cap, np.abs(menu.features).max(axis=0)
    reach[len(reach) - len(own) :] += own
    feature_scale = _or(spread, _or(reach / 4, 1.0))
    if theta is None:
        per_spread = feature_scale[:, None] / _or(effect, np.inf)
        plenty = _PLENTY * np.maximum(per_spread.max(axis=0) * user_count, budget)
        theta = THETA_IN_SQUARED_CAPS * np.minimum(slot_scale, _or(plenty, np.inf)) ** 2
    return {
        "theta": per_resource("theta", theta, len(mean_cap), positive=True),
        "feature_center": users.features.mean(axis=0),
        "feature_scale": feature_scale,
        "coefficient_scale": _or(np.abs(users.coefficients).max(axis=0), 1.0),
        "cap_scale": _or(mean_cap, 1.0),
        "slot_scale": slot_scale,
    }


def _or(scale: Array, fallback: Array | float) -> Array:
    return np.where(scale > 0, scale, fallback)
