"""Users who stay: the mechanism, against a world whose every step can be written down."""

import copy
import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env, data_equivalence
from scipy import stats

import cora_agents
from cora_gym import Options, Outcomes, Scenario
from cora_gym.core.levels import Levels
from cora_gym.envs import stays


def counting(after, complained, noise):
    """Features: a stock, the user's age, their complaints so far, and the last noise."""
    stock, age, complaints, _ = after.T
    following = [np.maximum(stock - 1, 0), age + 1, complaints + complained, noise[:, 0]]
    return np.column_stack(following), noise[:, 1] > 0.2


def world(**keywords):
    settings = {
        "users": lambda rng, n: np.column_stack([rng.integers(3, size=n), np.zeros((n, 3))]),
        "complaint": lambda x: 0.8 * (x[:, 0] < 1),
        "coefficients": lambda rng, n, features: (np.eye(4)[0] * (1 + features[:, 1:2]))[..., None],
        "caps": lambda features, z: 1 + features[:, 2:3],
        "budget": 1.0,
        "horizon": 60,
        "history": 50,
        "users_per_slot": 3,
        "transition": counting,
    }
    return Scenario(**settings | keywords)


def episode(scenario, action=0.0, seed=0, **keywords):
    env = gym.make("CORA-v0", scenario=scenario, enforce_budget=False, **keywords).unwrapped
    obs, views, infos = env.reset(seed=seed)[0], [], []
    for _ in range(env.horizon):
        views.append(env.decode(obs))
        obs, *_, info = env.step(np.full(env.action_space.shape, action, np.float32))
        infos.append(info)
    return views, {key: np.array([info[key] for info in infos]) for key in info}


@pytest.mark.parametrize("seed", range(3))
def test_a_place_holds_its_user_until_they_leave(seed):
    views, infos = episode(world(), action=-0.6, seed=seed)
    features, after, new = infos["features"], infos["features_after"], infos["new"]
    assert new[0].all() and 0 < new[1:].mean() < 0.5
    assert (new == (features[..., 1] == 0)).all()
    assert (new == [view.new for view in views]).all()
    expected = [
        np.maximum(after[..., 0] - 1, 0),
        after[..., 1] + 1,
        after[..., 2] + infos["complaint"],
    ]
    np.testing.assert_array_equal(features[1:, :, :3][~new[1:]], np.dstack(expected)[:-1][~new[1:]])
    # Z and the caps follow from the present features.
    np.testing.assert_allclose(infos["allocation"], 0.2 * (1 + features[..., 2:3]), rtol=1e-6)
    moves = after[..., 0] - features[..., 0]
    np.testing.assert_allclose(moves, (1 + features[..., 1]) * infos["allocation"][..., 0])


def test_no_action_and_no_other_setting_changes_the_luck():
    _, idle = episode(world(), action=-1.0)
    _, busy = episode(world(), action=0.5, history=3, feedback_rate=0.5, feedback_delay=2)
    assert (idle["new"] == busy["new"]).all()
    assert (idle["features"][..., 3] == busy["features"][..., 3]).all()
    assert (idle["features"][idle["new"]] == busy["features"][busy["new"]]).all()
    assert (idle["features"][..., 0] != busy["features"][..., 0]).any()


def test_the_noise_is_uniform_and_independent():
    luck = np.empty((400, 6, 3 * 8))
    for slot, own in enumerate(luck):
        stays._uniforms(np.array([0, 1, 2], np.uint64), 6 * slot, own)
    assert stats.kstest(luck.ravel(), "uniform").pvalue > 0.01
    pairs = np.corrcoef(np.hstack([luck[1:].reshape(399, -1), luck[:-1].reshape(399, -1)]).T)
    assert np.abs(np.triu(pairs, 1)).max() < 5.5 / np.sqrt(399)
    plain = np.empty_like(own)
    stays._uniforms_in_numpy(np.array([0, 1, 2], np.uint64), slot, plain)
    stays._uniforms.compiled(np.array([0, 1, 2], np.uint64), slot, own)
    assert (plain == own).all()


def test_a_silent_users_complaint_still_has_its_consequence():
    _, infos = episode(world(), action=-1.0, feedback_rate=0.0)
    assert not infos["complaint"].any() and infos["features"][..., 2].max() > 2


def test_the_history_holds_whole_stays():
    info = gym.make("CORA-v0", scenario=world(history=400)).reset(seed=0)[1]
    features, new = info["history_features"], info["history_new"]
    assert new[0] and (new == (features[:, 1] == 0)).all() and 50 < new.sum() < 110
    counted = features[:-1, 2] + info["history_complaints"][:-1]
    assert (features[1:, 2] == counted)[~new[1:]].all()


def test_a_hidden_feature_shows_nowhere_and_still_acts():
    (views, shown), (_, whole) = (episode(world(hidden_features=h)) for h in ([0, 3], []))
    assert (shown["complaint"] == whole["complaint"]).all()
    for key in "features", "features_after", "answered_features":
        assert not shown[key][..., [0, 3]].any()
        assert (shown[key][..., 1:3] == whole[key][..., 1:3]).all()
    assert not any(v.features[:, [0, 3]].any() or v.coefficients.any() for v in views)
    env = gym.make("CORA-v0", scenario=world(hidden_features=[0, 3]))
    assert not env.reset(seed=0)[1]["history_features"][:, [0, 3]].any()
    assert env.unwrapped.problem.feature_center[0] == 0


def by_age(x, r):
    return x + np.sqrt(r) * (1 + x[:, 1:2]) * np.eye(4)[0] + r * x[:, :1] * np.eye(4)[3]


def by_stock(rng, n, features):
    return (features[:, :1, None] + rng.random((n, 1, 1))) * np.eye(4)[3, :, None]


@pytest.mark.parametrize(
    ("keywords", "hidden", "row"),
    [
        ({}, 1, 0),  # All newcomers have the same age.
        ({"coefficients": None, "effect": by_age}, 1, 0),
        ({"transition": None, "coefficients": by_stock}, 0, 3),
    ],
    ids=["coefficients", "an effect", "no transition"],
)
def test_no_entry_of_z_gives_a_hidden_feature_away(keywords, hidden, row):
    runs = [episode(world(caps=[1.0], hidden_features=h, **keywords), -1.0) for h in ([hidden], [])]
    shown, whole = (np.array([view.coefficients for view in views]) for views, _ in runs)
    assert np.ptp(shown[:, :, row]) == 0 < np.ptp(whole[:, :, row])
    assert shown[0, 0, row, 0] == pytest.approx(whole[:, :, row].mean(), rel=0.3)
    others = [d for d in range(4) if d not in (hidden, row)]
    assert (shown[:, :, others] == whole[:, :, others]).all()
    assert (runs[0][1]["complaint"] == runs[1][1]["complaint"]).all()


@pytest.mark.parametrize(
    "scenario",
    [
        world(hidden_features=[3], feedback_delay=1),
        world(complaint=Outcomes(lambda x: x[:, :1] + [0, 1], "higher", 1)),
        world(coefficients=None, caps=[2.0], effect=lambda x, r: x + np.sqrt(r) * np.eye(4)[0]),
        world(
            coefficients=None,
            caps=None,
            options=Options([0, 1]),
            transition=lambda x, *rest: counting(x[:, :4] + x[:, -1:] * np.eye(4)[0], *rest),
        ),
    ],
    ids=["hidden", "outcome", "effect", "options"],
)
def test_copies_and_vectors_play_the_same_episode(scenario):
    env = gym.make("CORA-v0", scenario=scenario).unwrapped
    check_env(env, skip_render_check=True)
    vector = gym.make_vec("CORA-v0", 3, scenario=scenario)
    vector.action_space.seed(0)
    first, own = vector.reset(seed=4), env.reset(seed=6)
    assert all((first[1][key][2] == value).all() for key, value in own[1].items())
    twins = []
    for slot in range(60):
        twins += [copy.deepcopy(env), pickle.loads(pickle.dumps(env))] if slot == 7 else []
        actions = vector.action_space.sample()
        batch, step = vector.step(actions), env.step(actions[2])
        assert (batch[0][2] == step[0]).all() and batch[1][2] == step[1]
        assert all(data_equivalence(step, twin.step(actions[2]), exact=True) for twin in twins)


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        (lambda x, stays: (x[:, :2], stays), r"shape \(3, 2\)"),
        (lambda x, stays: (x * np.nan, stays), "must be finite"),
        (lambda x, stays: (x, stays[:, None]), "who stays"),
        (lambda x, stays: (x, stays * np.nan), "True or False"),
        (lambda x, stays: (x, 0.9 * stays), "True or False"),
        (lambda x, stays: x, "two arrays"),
        (lambda x, stays: (x + 0.5, stays | True), "not among its states"),
        (lambda x, stays: (x - [0, 0, 5, 0], stays | True), "not among its states"),
    ],
)
def test_a_bad_transition_raises_and_changes_nothing(fault, cause):
    broken = []

    def transition(after, complained, noise):
        features, stays = counting(after, complained, noise)
        features[:, 3] = noise[:] = 0
        return fault(features, stays) if broken else (features, stays)

    scenario = world(transition=transition, states=[range(3), range(99), range(99), [0]])
    env, twin = (gym.make("CORA-v0", scenario=scenario) for _ in range(2))
    env.reset(seed=0), twin.reset(seed=0)
    broken.append(True)
    with pytest.raises(ValueError, match=cause):
        env.step(-np.ones(3))
    broken.clear()
    assert all(data_equivalence(env.step(-np.ones(3)), twin.step(-np.ones(3))) for _ in range(9))


def test_states_keep_rounding_errors_from_adding_up():
    scenario = Scenario(
        lambda rng, n: np.zeros((n, 1)),
        lambda x: 0.0 * x[:, 0],
        [[0.0]],
        [1.0],
        1.0,
        horizon=50,
        transition=lambda x, complained, noise: ((x + 0.1) % 2.95, noise[:, 0] >= 0),
        states=[np.arange(60) / 20],
    )
    assert np.isin(episode(scenario)[1]["features"], np.arange(60) / 20).all()


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({"arrivals": lambda rng, n: np.ones(n)}, "no arrivals"),
        ({"coefficients": lambda rng, n: rng.random((n, 4, 1))}, "neither draw from rng"),
        ({"hidden_coefficients": True}, "nor be hidden"),
        ({"transition": None, "states": [[0]] * 4}, "need a transition"),
        ({"states": [[0]] * 3}, "each of the 4"),
        ({"states": [[0], [np.nan], [0], [0]]}, "feature 1"),
        ({"hidden_features": [4]}, "the limit is 3"),
        ({"hidden_features": 1}, "a list of positions"),
        ({"transition": 3}, "must be a function"),
    ],
)
def test_what_cannot_be_combined_says_so(keywords, cause):
    with pytest.raises((TypeError, ValueError), match=cause):
        world(**keywords)


def test_the_allocator_says_that_it_takes_no_transition():
    with pytest.raises(ValueError, match="cannot take a transition"):
        cora_agents.Allocator.from_scenario(world())


def test_metrics_are_in_the_info_and_checked():
    _, infos = episode(world(metrics=lambda x: {"stock": x[:, 0]}))
    assert (infos["stock"] == infos["features_after"][..., 0]).all()
    with pytest.raises(ValueError, match="'queue' cannot name a metric"):
        episode(world(metrics=lambda x: {"queue": x[:, 0]}))
    for name in "ci_low", "stock_high", "total":  # Each would replace a column of a table.
        with pytest.raises(ValueError, match=f"'{name}' cannot name a metric"):
            episode(world(metrics=lambda x, name=name: {"stock": x[:, 0], name: x[:, 0]}))
    with pytest.raises(ValueError, match="a finite number for each user"):
        episode(world(metrics=lambda x: {"stock": x}))


def test_an_empty_place_has_no_metric():
    scenario = world(
        transition=None,
        arrivals=lambda rng, n: rng.integers(4, size=n),
        metrics=lambda x: {"one": np.ones(len(x))},
    )
    views, infos = episode(scenario)
    assert (infos["one"] == [view.present for view in views]).all() and not infos["one"].all()


def test_a_transition_to_an_unknown_kind_of_user_is_an_error():
    options = Options([0, 1], available=[[1, 1], [1, 0]], by=1)
    scenario = world(
        coefficients=None,
        caps=None,
        options=options,
        transition=lambda x, *rest: counting(x[:, :4], *rest),
    )
    with pytest.raises(ValueError, match="from 0 to 1, but a user has 2"):
        episode(scenario)


def test_a_scenario_file_says_that_it_takes_no_transition(tmp_path):
    (tmp_path / "world.toml").write_text('transition = "f"', "utf-8")
    with pytest.raises(ValueError, match=r"For users who stay, write a cora_gym\.Scenario"):
        gym.make("CORA-v0", scenario=tmp_path / "world.toml")


def test_a_frame_shows_each_users_state_and_no_hidden_one():
    scenario = world(hidden_features=[3], feature_names=["stock", "age", "moans", "secret"])
    text, picture = (
        gym.make("CORA-v0", scenario=scenario, render_mode=mode) for mode in ("ansi", "rgb_array")
    )
    text.reset(seed=0), picture.reset(seed=0)
    empty = picture.render()
    for _ in range(4):
        info, _ = text.step(np.zeros(3))[4], picture.step(np.zeros(3))
    header, *rows = text.render().splitlines()[1:]
    assert header.split() == ["user", "stock", "age", "moans", "r1"]
    shown = [[float(cell) for cell in row.split()[1:4]] for row in rows]
    np.testing.assert_allclose(shown, info["features_after"][:, :3], rtol=1e-3)
    assert picture.render().shape == empty.shape and (picture.render() != empty).any()


@pytest.mark.parametrize("seed", range(4))
def test_the_compiled_grant_of_levels_is_the_plain_one(seed):
    rng = np.random.default_rng(seed)
    levels = Levels.of([rng.uniform(1, 4, 4).round(1)], np.array([seed % 2 * 0.5]))
    present, asked = rng.random((400, 5)) < 0.8, rng.uniform(0, 4.5, (400, 5, 1))
    room, features = rng.uniform(0, 12, (400, 1)), np.zeros((400, 5, 1))
    plain = [levels.grant(*each) for each in zip(features, present, asked, room, strict=True)]
    np.testing.assert_array_equal(levels.grant(features, present, asked, room), plain)
