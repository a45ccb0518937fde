"""Who comes next, where users stay: calling a scenario's `transition`, and checking it."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cora_gym.core import sampling
from cora_gym.core.answers import Answers, complains
from cora_gym.core.options import Options
from cora_gym.core.scenario import Scenario
from cora_gym.core.truth import Truth
from cora_gym.utils.checks import Array, floats

NOISES = 4  # The uniform numbers that a transition gets for each user.


def follow(
    scenario: Scenario, after: Array, complained: Array, noise: Array
) -> tuple[Array, Array]:
    """Each user's next features, (n, D), and whether they stay, (n,). A leaver's mean nothing."""
    assert scenario.transition is not None
    (n, size), own = after.shape, scenario._own_features
    result = scenario.transition(after.copy(), complained.copy(), noise)
    if not isinstance(result, tuple | list) or len(result) != 2:
        raise ValueError("transition must return two arrays: the next features, and who stays")
    features, stays = floats("the features of transition", result[0]), np.asarray(result[1])
    if features.shape not in ((n, own), (n, size)):
        raise ValueError(
            f"the features of transition have shape {features.shape}, but must be (n, D) = {n, own}"
        )
    if stays.shape != (n,):
        raise ValueError(f"who stays in transition has shape {stays.shape}, but must be ({n},)")
    if stays.dtype != bool and not (stays.dtype.kind in "iuf" and np.isin(stays, (0, 1)).all()):
        raise ValueError("who stays in transition must be True or False, and not NaN or a chance")
    if not np.isfinite(features).all():
        user = np.isfinite(features).all(axis=1).argmin()
        raise ValueError(
            f"transition must be finite, but gave NaN or infinity after {after[user].tolist()}"
        )
    return features[:, :own], stays.astype(bool, copy=False)


def newcomers(scenario: Scenario, rng: np.random.Generator, n: int, progress: object) -> Array:
    """The own features of n new users."""
    features = sampling.draw_features(scenario, rng, n, progress)[:, : scenario._own_features]
    if not np.isfinite(features).all():
        raise ValueError("users must be finite, but gave NaN or infinity")
    return features


def waiting(
    scenario: Scenario, features: Array, source: str, caps: Array | None = None
) -> sampling.Users:
    """Users with these own features, which are checked, and with the Z and caps that follow.

    `caps` may be given where they are the same for all users.
    """
    if scenario.states is not None:
        scenario.states.find(source, features)
    if isinstance(scenario.options, Options):
        scenario.options._check_users(features)
    if added := scenario._shape[0] - features.shape[1]:
        features = np.hstack([features, np.zeros((len(features), added))])
    return sampling.users_with(scenario, features, None, caps)


def draw_stays(scenario: Scenario, rngs: Sequence[np.random.Generator]) -> tuple[Answers, Array]:
    """A history of whole stays, one after another, (N, I); and which rows begin a stay.

    As in any history, these users got nothing, or a random option.
    """
    trials, count, (size, resources) = len(rngs), scenario.history, scenario._shape
    points, new = np.empty((trials, count, size)), np.ones((trials, count), bool)
    complaints, values = np.empty((2, trials, count))
    has_values, menu = isinstance(scenario.complaint, Truth), scenario._menu
    arriving = np.stack([newcomers(scenario, rng, max(count, 1), 0.0) for rng in rngs], axis=1)
    luck = np.stack([rng.random((count, 2 + NOISES)) for rng in rngs], axis=1)
    features = arriving[0].copy()
    for row in range(count):
        users = waiting(scenario, features, "transition" if row else "users")
        draws, noise = luck[row, :, 0], luck[row, :, 2:]
        picks = luck[row, :, 1:2].repeat(resources, axis=1)
        choices = menu.in_history(users.features, users.caps, picks)
        points[:, row] = after = sampling.serve(scenario, *users[:2], choices)
        if has_values:
            chances, values[:, row], _ = sampling.draw_values(scenario, draws, after, 0.0)
        else:
            chances = sampling.probability(scenario, after, 0.0)
        complaints[:, row] = complained = complains(draws, sampling.check_probability(chances))
        if row + 1 < count:
            features, stays = follow(scenario, after, complained, noise)
            features = np.where(stays[:, None], features, arriving[row + 1])
            new[:, row + 1] = ~stays
    return Answers.of_all(points, complaints, values if has_values else None), new


class Recorded(NamedTuple):
    """A world in which the rest of a user's state, one of B, follows from a recorded input."""

    inputs: Array  # (R, L): for R equally likely stays, the input in each slot, as one of I
    first: int  # a newcomer's state
    leads: Array  # (I, B, C): the next state after each choice of the menu
    losses: Array  # (I, B, C)
    leaving: float  # the chance, in each slot


class Replay(ABC):
    """A transition that replays recordings. Too many states lie along them to be listed."""

    @abstractmethod
    def __call__(self, after: Array, complained: Array, noise: Array) -> tuple[Array, Array]: ...

    @abstractmethod
    def recorded(self, prices: Array) -> Recorded:
        """For a bound by hindsight, on a menu with these prices, (C, K)."""

    @abstractmethod
    def markov(self, scenario: Scenario) -> Scenario:
        """The world with a Markov chain in place of the recordings, and only its first features."""
