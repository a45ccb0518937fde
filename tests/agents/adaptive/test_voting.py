"""The graph's vote against the members' own predictions, weighted in NumPy."""

from dataclasses import dataclass

import numpy as np
import pytest
from scipy.special import expit, logit

from cora_agents.adaptive.members import MEMBERS
from cora_agents.adaptive.members.base import Member
from cora_agents.adaptive.members.smooth import Smooth
from cora_agents.adaptive.memory import Memory
from cora_agents.adaptive.voting import Ballot, Voting


@dataclass(frozen=True)
class Wave(Member):
    """It has no graph."""

    def parameter_count(self, features):
        return features + 1

    def fit(self, parameters, training):
        return None

    def predict(self, parameters, x, offset):
        return expit(offset + np.sin(parameters @ x))


SMOOTH = [member for member in MEMBERS if isinstance(member, Smooth)]


def ballots_for(members, rng):
    chosen = np.append(True, rng.random(3) < 0.6)
    blend, votes = rng.random((2, len(members))) * (rng.random((2, len(members))) < 0.7)
    blend[0] = votes[-1] = 0.5
    blend *= [not member.residual for member in members]
    ballots = []
    for member, share, vote in zip(members, blend / blend.sum(), votes / votes.sum(), strict=True):
        features = chosen | (not member.screened)
        parameters = rng.normal(size=member.parameter_count(int(features.sum())))
        ballots.append(Ballot(parameters, features, share, vote))
    return ballots


def by_hand(members, ballots, x, optimism):
    def predictions(offset):
        return np.array(
            [
                member.predict(
                    own.parameters, x[np.append(own.features, True)], offset * member.residual
                )
                for member, own in zip(members, ballots, strict=True)
            ]
        )

    blend, votes = np.array([own[2:] for own in ballots]).T
    p = predictions(1.25 * logit((blend @ predictions(0 * x[0])).clip(1e-4, 1 - 1e-4)))
    return votes @ p - optimism * np.sqrt(votes @ (p - votes @ p) ** 2)


@pytest.mark.parametrize(
    "members",
    [SMOOTH, [Wave("residual", residual=True), Wave("base"), *SMOOTH][::-1], [Wave("alone")]],
    ids=["graph", "mixed", "no graph"],
)
@pytest.mark.parametrize("count", [1, 32, 300])
def test_a_vote_is_the_weighted_mean_less_its_spread(members, count):
    rng = np.random.default_rng(count)
    center, spread, optimism = 1e6 * rng.random((3, 4)), 1 + rng.random((3, 4)), rng.random(3)
    memory = Memory.__new__(Memory)
    memory.center, memory.spread = center, spread
    voting = Voting(members, memory, [member.parameter_count(4) for member in members])
    trials = np.array([2, 0, 1, 2])
    for _ in range(3):  # Each fit replaces the last, with a graph of another size.
        ballots = [ballots_for(members, rng) for _ in range(3)]
        for n, own in enumerate(ballots):
            voting.set(n, own)
        x = rng.normal(size=(4, count, 4))
        found = voting.predict(x * spread[trials, None] + center[trials, None], trials, optimism)
        for row, n, own in zip(found, trials, x, strict=True):
            expected = by_hand(members, ballots[n], np.vstack([own.T, np.ones(count)]), optimism[n])
            np.testing.assert_allclose(row, expected, atol=3e-5)
