"""Options with a price, against a step that is written out user by user."""

import copy

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env, data_equivalence

from cora_gym import Options, Scenario

PRICES = np.array([[2.0, 0.0], [0.1, 0.1], [0.5, 3.0], [0.3, 0.1]])
AVAILABLE = np.array([[1, 1, 1, 1], [1, 0, 0, 1]], bool)
CHEAPEST = [1, 3]
RISKS = np.array([0.2, 0.9, 0.1, 0.7])


def machines(**keywords):
    settings = {
        "users": lambda rng, n: np.column_stack([rng.random(n), rng.random(n) < 0.3]),
        "complaint": lambda x: x[:, 0] * RISKS[x[:, -1].astype(int)],
        "options": Options(PRICES, names=list("abcd"), available=AVAILABLE, by=1),
        "budget": [1.5, 1.5],
        "horizon": 40,
        "history": 10,
    }
    return Scenario(**settings | keywords)


def crowded():
    return machines(
        users_per_slot=3, arrivals=lambda rng, n: rng.integers(4, size=n), slot_cap=[3.0, 4.0]
    )


@pytest.mark.parametrize("seed", range(4))
def test_users_get_the_option_or_else_their_cheapest(seed):
    env = gym.make("CORA-v0", scenario=crowded(), enforce_budget=False).unwrapped
    obs, rng = env.reset(seed=seed)[0], np.random.default_rng(seed)
    for _ in range(40):
        view, asked = env.decode(obs), rng.integers(4, size=3)
        kinds, here = view.features[:, 1].round().astype(int), np.flatnonzero(view.present)
        assert (env.action_masks().reshape(3, 4)[here] == AVAILABLE[kinds[here]]).all()
        expected = np.where(view.present, np.take(CHEAPEST, kinds), -1)
        for s in here:
            tried = np.where(np.arange(3) == s, asked[s], expected)
            if AVAILABLE[kinds[s], asked[s]] and (PRICES[tried[here]].sum(0) <= [3, 4]).all():
                expected = tried
        obs, *_, info = env.step(asked)
        assert info["option"].tolist() == expected.tolist()
        np.testing.assert_array_equal(info["allocation"], PRICES[expected] * view.present[:, None])
        chances = info["features"][:, 0] * RISKS[expected]
        np.testing.assert_allclose(info["complaint_probability"], chances)
        assert not info["features"][:, 2:].any()
        assert (info["features_after"][here, 2:6] == np.eye(4)[expected[here]]).all()


@pytest.mark.parametrize("seed", range(4))
def test_the_budget_holds_although_every_user_gets_an_option(seed):
    env = gym.make("CORA-v0", scenario=machines(budget=[0.4, 0.3], horizon=200))
    env.reset(seed=seed)
    infos = [env.step(slot % 2 * 2)[4] for slot in range(200)]
    spend = np.mean([info["allocation"][0] for info in infos], axis=0)
    assert (spend <= [0.4, 0.3]).all() and spend[0] > 0.35
    assert min(info["option"][0] for info in infos) == 0


@pytest.mark.parametrize("scenario", [machines(), crowded()], ids=["one place", "three"])
def test_it_keeps_gymnasiums_contract(scenario):
    env = gym.make("CORA-v0", scenario=scenario, render_mode="rgb_array").unwrapped
    check_env(env)
    vector = gym.make_vec("CORA-v0", 3, scenario=scenario)
    vector.action_space.seed(0)
    assert (vector.reset(seed=4)[0][1] == env.reset(seed=5)[0]).all()
    twin = copy.deepcopy(env)
    for _ in range(40):
        actions = vector.action_space.sample()
        batch, step = vector.step(actions), env.step(actions[1])
        assert (batch[0][1] == step[0]).all() and batch[1][1] == step[1]
        assert (batch[4]["option"][1] == step[4]["option"]).all()
        assert data_equivalence(step, twin.step(actions[1]))
    blank = gym.make("CORA-v0", scenario=scenario, fixed_info=True).reset(seed=0)[1]
    assert {k: (np.shape(v), np.result_type(v)) for k, v in blank.items()} == {
        k: (np.shape(v), np.result_type(v)) for k, v in step[4].items()
    }


def test_the_history_got_random_options_that_were_open_to_it():
    features = gym.make("CORA-v0", scenario=machines(history=8000)).reset(seed=0)[1][
        "history_features"
    ]
    for kind, open_ in enumerate(AVAILABLE):
        shares = np.bincount(features[features[:, 1] == kind, -1].astype(int), minlength=4)
        np.testing.assert_allclose(shares / shares.sum(), open_ / open_.sum(), atol=0.03)


def test_an_option_can_be_named():
    env = gym.make("CORA-v0", scenario=machines()).unwrapped
    env.reset(seed=0)
    assert env.encode("d") == 3 and env.encode([0]) in env.action_space
    assert env.problem.options.names == ("a", "b", "c", "d")
    assert env.scenario.feature_names[-1] == "option"


@pytest.mark.parametrize(
    ("action", "cause"),
    [(4, "from 0 to 3"), (-1, "from 0 to 3"), (0.5, "not an amount"), ([0, 1], "shape"),
     (np.nan, "from 0 to 3"), ("e", "unknown option 'e'"), (None, "from 0 to 3")],
)  # fmt: skip
def test_a_bad_action_changes_nothing(action, cause):
    env, twin = (gym.make("CORA-v0", scenario=machines()) for _ in range(2))
    env.reset(seed=0), twin.reset(seed=0)
    with pytest.raises(ValueError, match=cause):
        env.step(action)
    assert data_equivalence(env.step(0), twin.step(0))


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({"prices": [1, -2], "names": ["a", "b"]}, "option 'b' costs"),
        ({"prices": [1, np.nan]}, "finite and not negative"),
        ({"prices": [1]}, "number of options"),
        ({"prices": np.ones(10_001)}, "the limit is 10,000"),
        ({"prices": [1, 2], "names": ["a", "a"]}, "two options have the name 'a'"),
        ({"prices": [1, 2], "names": ["a"]}, "a list of 2"),
        ({"prices": [1, 2], "features": [[1]]}, "in 2 rows"),
        ({"prices": [1, 2], "available": [[1, 1]]}, "both available and by"),
        ({"prices": [1, 2], "available": [[1, 1], [0, 0]], "by": 1}, "kind 1 can get no option"),
        ({"prices": [1, 2], "available": [1, 1], "by": 1}, "a row of 2"),
        ({"prices": [1, 2], "available": [[1, 1]], "by": 0}, "feature 0 must be a user's row"),
        ({"prices": [1, 2], "available": [[1, 1]], "by": 2}, "by is 2"),
        ({"prices": [2, 3]}, "the cheapest alone take 2"),
    ],
)
def test_bad_options_are_refused(keywords, cause):
    with pytest.raises((TypeError, ValueError), match=cause):
        machines(options=Options(**keywords), budget=1.5)


def test_what_is_for_amounts_is_refused():
    for name in "coefficients", "caps", "levels":
        with pytest.raises(TypeError, match=f"{name} is for amounts"):
            machines(**{name: [1.0]})
    with pytest.raises(ValueError, match="discrete already"):
        gym.make("CORA-v0", scenario=machines(), discrete=3)
