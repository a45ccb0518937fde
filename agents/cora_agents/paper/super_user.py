"""The paper's way with several users a slot: plan for their mean, and give each the same."""

import numpy as np

from cora_gym import Observation, Problem
from cora_gym.utils.checks import Array


def super_user(view: Observation, problem: Problem) -> tuple[Array, Array, Array]:
    """The mean user's features (N, 1, D), Z (N, 1, D, K) and caps (N, 1, K) (Section IV-A).

    Options cannot be shared, so there each user stands for themselves.
    """
    if problem.places == 1 or not problem.menu.ordered:
        return view.features, view.coefficients, np.minimum(view.caps, problem.slot_cap)
    count = user_count(view)
    return (
        view.features.sum(axis=1, keepdims=True) / count,
        view.coefficients.sum(axis=1, keepdims=True) / count[..., None],
        np.minimum(view.caps.sum(axis=1, keepdims=True), problem.slot_cap) / count,
    )


def user_count(view: Observation) -> Array:
    """The users in the slot, (N, 1, 1); 1 for an empty one, whose caps are 0 anyway."""
    return np.asarray(np.maximum(view.present.sum(axis=1), 1)[:, None, None])


def share(choice: Array, view: Observation) -> Array:
    """Give every user the super user's `choice`, (N, 1, W), as far as their own caps allow."""
    is_amount = choice.shape[2] == view.caps.shape[2]
    return np.minimum(choice, view.caps) if is_amount else choice
