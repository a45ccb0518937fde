"""The forms in which an agent can say which option each user gets."""

import gymnasium as gym
import numpy as np
import pytest

from cora_agents import Agent
from cora_gym import Options, Scenario


@pytest.mark.parametrize("places", [1, 2, 3])
@pytest.mark.parametrize("as_rows", [False, True])
def test_an_agent_for_one_trial_gives_numbers_or_rows_of_the_menu(places, as_rows):
    wanted = np.array([2, 0, 1][:places])

    class Fixed(Agent):
        def decide(self, observation):
            return self.problem.menu.listed[wanted] if as_rows else wanted

    scenario = Scenario(
        users=lambda rng, n: rng.random((n, 1)),
        complaint=lambda x: x[:, 0],
        options=Options([0.1, 0.4, 0.5]),
        users_per_slot=places,
        budget=2,
    )
    env = gym.make("CORA-v0", scenario=scenario)
    action = Fixed(env).act(env.reset(seed=0)[0])
    assert env.step(action)[4]["option"].tolist() == wanted.tolist()
