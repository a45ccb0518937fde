"""Agents where users stay."""

import gymnasium as gym
import numpy as np
import pytest

import cora_agents
import cora_train
from cora_gym import Options, Scenario


def gaps(agents, env, **keywords):
    settings = {"trials": 2, "seed": 500, "workers": 1, "horizon": 500} | keywords
    table = cora_train.evaluate(agents, env, **settings).table.set_index("agent")
    return table["gap_closed"].fillna(
        (table.no_resource - table.complaint_rate) / table.no_resource
    )


def decide(name, env_id, features, **keywords):
    """What a scheduler gives these three users, with an ample budget."""
    env = gym.make_vec(env_id, 1, users=3, **keywords)
    view = env.decode(env.reset(seed=0)[0])
    view.features[0, :, : len(features[0])] = features
    view.coefficients[0, :, 0, 0] = view.features[0, :, 1] * (env.problem.options is None)
    name, own = (name, {}) if isinstance(name, str) else name
    return cora_agents.make(name, env, **own).decide(view)[0, :, -1].tolist()


def test_a_threshold_gives_the_least_that_reaches_it():
    viewers = [[0.5, 1.0], [1.5, 0.5], [3.0, 2.0]]
    assert decide(("buffer-threshold", {"threshold": 2}), "CORA-Video-v0", viewers) == [2, 1, 0]


def test_the_earliest_deadline_comes_first():
    viewers = [[3.0, 2.0], [0.5, 0.5], [1.5, 1.0]]
    assert decide("edf", "CORA-Video-v0", viewers, budget=2) == [0, 2, 0]
    devices = [[0, 0, 0, 2, 4, 1], [1, 1, 0, 0, 1, 4], [0, 0, 0, 0, 4, 4]]
    assert decide("edf", "CORA-Tasks-v0", devices, budget=[0.7, 3, 3]) == [0, 3, 0]
    assert decide("all-local", "CORA-Tasks-v0", devices, budget=3) == [1, 1, 0]
    assert decide("all-offloaded", "CORA-Tasks-v0", devices, budget=3) == [2, 3, 0]


def test_max_weight_prefers_a_good_channel_to_a_slightly_emptier_buffer():
    assert decide("max-weight", "CORA-Video-v0", [[0.5, 0.25], [0.75, 2.0], [7.0, 2.0]]) == [
        0,
        3,
        0,
    ]


@pytest.mark.parametrize(
    ("name", "env_id"),
    [("edf", "CORA-v0"), ("all-local", "CORA-Video-v0"), ("buffer-threshold", "CORA-Tasks-v0")],
)
def test_a_scheduler_refuses_a_world_that_it_cannot_read(name, env_id):
    with pytest.raises(ValueError, match=f"^{name} needs"):
        cora_agents.make(name, gym.make(env_id))


def test_an_equal_share_is_equal_among_the_places():
    env = gym.make("CORA-Video-v0", horizon=400)
    agent, obs, given = cora_agents.make("uniform", env), env.reset(seed=0)[0], 0
    for _ in range(400):
        obs, *_, info = env.step(agent.act(obs))
        given += info["allocation"][:, 0]
    assert np.ptp(given) <= 1 and given.sum() >= 319


@pytest.mark.parametrize("users", [3, 8, 40])
def test_an_equal_share_of_options_is_about_equal_among_the_places(users):
    env = gym.make("CORA-Tasks-v0", horizon=400, users=users)
    agent, obs, energy = cora_agents.make("uniform", env), env.reset(seed=0)[0], 0
    for _ in range(400):
        obs, *_, info = env.step(agent.act(obs))
        energy += info["allocation"][:, 0] / 400
    np.testing.assert_allclose(energy, 0.13, rtol=0.3)


def test_a_scheduler_refuses_a_hidden_buffer():
    with pytest.raises(ValueError, match="feature 0 is hidden, so edf cannot"):
        cora_agents.make(
            "edf", gym.make("CORA-v0", scenario=repairs(levels=[[2]], hidden_features=[0]))
        )


def test_a_slot_in_which_nothing_fills_the_buffers_is_no_error():
    env = gym.make_vec("CORA-Video-v0", 1)
    agent, view = cora_agents.make("max-weight", env), env.decode(env.reset(seed=0)[0])
    agent.decide(view)
    view.coefficients[:, :, 0], view.coefficients[:, :, 1] = 0.0, 1.0
    assert not agent.decide(view).any()


@pytest.mark.slow
@pytest.mark.parametrize("env_id", ["CORA-Video-v0", "CORA-Tasks-v0", "CORA-Churn-v0"])
def test_planning_beats_knowing_the_truth_of_one_slot(env_id):
    myopic, adaptive, oracle = gaps("oracle(myopic=True),adaptive,oracle", env_id, horizon=1000)
    assert myopic + 0.1 < adaptive and adaptive > 0.82 and oracle > 0.9


def repairs(**keywords):
    """Wear is continuous and grows. Service does nothing for the slot in which it is given."""

    def wears(after, complained, noise):
        wear = after[:, 0] * np.exp(-after[:, 1]) + 0.2 * noise[:, 0]
        return np.column_stack([np.minimum(wear, 3), 0 * wear]), noise[:, 1] > 0.005

    return Scenario(
        users=lambda rng, n: np.column_stack([rng.random(n), np.zeros(n)]),
        complaint=lambda x: 0.9 / (1 + np.exp(6 * (1.2 - x[:, 0]))),
        **{"coefficients": [[0.0], [1.0]], "caps": [2.0], "budget": 0.6} | keywords,
        users_per_slot=4,
        history=100,
        transition=wears,
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    "keywords",
    [{}, {"levels": [[2]]}, {"coefficients": None, "effect": lambda x, r: x + [0, 1] * np.tanh(r)}],
    ids=["any amount", "levels", "an effect"],
)
def test_adaptive_finds_what_pays_only_later(keywords):
    myopic, adaptive = gaps("oracle(myopic=True),adaptive", repairs(**keywords), horizon=700)
    assert myopic < 0.05 and adaptive > 0.6


def test_a_trial_of_adaptive_is_the_same_in_any_batch():
    alone, together = (
        cora_train.evaluate(
            "adaptive",
            "CORA-Churn-v0",
            horizon=60,
            history=30,
            trials=2,
            batch_size=size,
            workers=1,
        ).trials
        for size in (1, 2)
    )
    assert alone.equals(together)


def test_adaptive_finds_a_choice_that_hurts_now_and_pays_later():
    def ages(after, complained, noise):
        restarted = after[:, -1] == 1
        return np.where(restarted, 0, np.minimum(after[:, 0] + 1, 12))[:, None], noise[:, 0] > 0.002

    # A server is slow from the age of 8. A restart makes it new, and is worse while it lasts.
    servers = Scenario(
        users=lambda rng, n: np.full((n, 1), 12.0),
        complaint=lambda x: np.where(x[:, -1] == 1, 0.9, 0.6 * (x[:, 0] >= 8)),
        options=Options([0, 1], names=["run", "restart"]),
        budget=0.4,
        horizon=500,
        history=100,
        users_per_slot=4,
        transition=ages,
        states=[range(13)],
    )
    closed = gaps(["oracle(myopic=True)", "adaptive"], servers)
    assert closed["oracle(myopic=True)"] == pytest.approx(0, abs=0.01)
    assert closed["adaptive"] > 0.7
