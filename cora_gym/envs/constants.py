"""What the kernels need of a problem, as the rows of one array: each argument slows a call."""

import numpy as np

from cora_gym.core.problem import Problem
from cora_gym.utils.checks import Array

QUEUE, BUDGET_LEFT = 0, 1  # The rows of the server's state.
# Rows 0 to 2 of the constants are the codec's scaling.
BUDGET, SLOT_CAP, DRIFT_WEIGHT, SHARED_Z, SWITCHES = range(3, 8)
ENFORCE_BUDGET, COMPLAINTS_AT_ONCE = 0, 1


def make_constants(problem: Problem, scaling: Array, shared_z: Array, with_drift: bool) -> Array:
    cuts = problem.menu.listed is None  # Any other menu makes its choices fit by itself.
    rows = (
        *scaling,
        problem.budget,
        problem.slot_cap if cuts else np.full(len(problem.budget), np.inf),
        with_drift / problem.theta,
        shared_z.ravel(),
        [problem.enforce_budget and cuts, charges_at_once(problem)],
    )
    return np.array(
        [np.pad(np.asarray(row, float), (0, len(scaling[0]) - len(row))) for row in rows]
    )


def charges_at_once(problem: Problem) -> bool:
    """Whether a slot's loss is its own complaints, which the kernel then takes off the reward."""
    return problem.feedback_delay == 0 and problem.objective == "complaint"
