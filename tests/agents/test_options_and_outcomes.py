"""The bound and every agent with options and real outcomes, against a linear program."""

import gymnasium as gym
import numpy as np
import pytest
from scipy import stats
from scipy.optimize import linprog, minimize_scalar
from scipy.special import expit

import cora_agents
import cora_train
from cora_agents.registry import AGENTS
from cora_gym import Options, Outcomes, Scenario


def table_world(seed, better="lower", unit=1.0, **keywords):
    """Five kinds of user and seven options in two resources. Also returns the exact best mean."""
    rng = np.random.default_rng(seed)
    prices = np.vstack([[0.1, 0.0], rng.uniform(0.2, 2, (6, 2))])
    delays = rng.lognormal(0, 1, (5, 7)) / (0.3 + prices.sum(axis=1))
    table = unit * (delays if better == "lower" else -delays)
    available = (rng.random((5, 7)) < 0.7) | (np.arange(7) == 0)
    best = linprog(
        delays.ravel() / 5,
        np.tile(prices.T, 5) / 5,
        [0.5, 0.5],
        np.kron(np.eye(5), np.ones(7)),
        np.ones(5),
        [(0, int(open_)) for open_ in available.ravel()],
    ).fun
    scenario = Scenario(
        users=lambda rng, n: rng.permutation(np.arange(n) + rng.integers(5))[:, None] % 5,
        complaint=Outcomes(
            lambda x: table[x[:, 0].astype(int), x[:, -1].astype(int)], better, np.median(table)
        ),
        options=Options(prices, available=available, by=0),
        budget=[0.5, 0.5],
        **{"horizon": 400, "history": 30} | keywords,
    )
    return scenario, best * unit * (1 if better == "lower" else -1)


def play(name, trials=2, **keywords):
    """The infos of an episode, each key as (slots, trials, ...)."""
    env = gym.make_vec("CORA-v0", trials, **keywords)
    agent, (obs, info) = cora_agents.make(name, env, seed=0), env.reset(seed=0)
    agent.reset(info)
    infos = []
    for _ in range(env.horizon):
        action = agent.act(obs)
        assert action in env.action_space
        obs, *_, info = env.step(action)
        agent.observe(info)
        infos.append(info)
    return {key: np.array([info[key] for info in infos]) for key in info}


@pytest.mark.parametrize(
    ("seed", "better", "unit"), [(0, "lower", 1), (1, "higher", 1e6), (2, "lower", 1e-8)]
)
def test_the_bound_is_the_linear_programs(seed, better, unit):
    scenario, best = table_world(seed, better, unit)
    bound = cora_agents.lower_bound(gym.make("CORA-v0", scenario=scenario, objective="outcome"))
    assert bound.rate == pytest.approx(best, rel=1e-3)


def delays(**keywords):
    """A Pareto delay with no variance, whose mean is x / (1 + r)."""
    return Scenario(
        users=lambda rng, n: np.column_stack([rng.uniform(1, 9, n), np.ones(n)]),
        complaint=Outcomes(lambda x: stats.pareto(1.8, scale=x[:, 0] / x[:, 1] / 2.25), "lower", 3),
        coefficients=[[0.0], [1.0]],
        caps=[10.0],
        **{"budget": 1.5} | keywords,
    )


def test_the_bound_of_a_mean_delay_is_the_square_root_rule():
    # The best rate is proportional to the root of x, and here nobody is at 0 or the cap.
    bound = cora_agents.lower_bound(gym.make("CORA-v0", scenario=delays(), objective="outcome"))
    assert bound.no_resource == pytest.approx(5, rel=5e-3)
    assert bound.rate == pytest.approx(((27 - 1) * 2 / 3 / 8) ** 2 / 2.5, rel=5e-3)


def test_the_bound_holds_where_resources_change_far_more_than_users_differ():
    def mean(rate):
        return 1000 * np.exp(-rate / 50)

    scenario = Scenario(
        lambda rng, n: rng.uniform(0, 0.01, (n, 1)),
        Outcomes(lambda x: mean(x[:, 0]), "lower", 500),
        [[1.0]],
        [100.0],
        30.0,
    )
    bound = cora_agents.lower_bound(gym.make("CORA-v0", scenario=scenario, objective="outcome"))
    best = minimize_scalar(mean, bounds=(0, 30), method="bounded").fun  # Convex: an equal share.
    assert bound.rate == pytest.approx(best, rel=2e-3)


@pytest.mark.parametrize("name", AGENTS)
def test_every_agent_keeps_to_the_open_options_and_the_budget(name):
    scenario, _ = table_world(
        0, horizon=80, users_per_slot=2, feedback_delay=1, feedback_rate=0.8,
        arrivals=lambda rng, n: rng.integers(3, size=n),
    )  # fmt: skip
    infos = play(name, scenario=scenario, objective="outcome")
    here, kinds = infos["option"] >= 0, infos["features"][..., 0].astype(int)
    assert scenario.options.available[kinds[here], infos["option"][here]].all()
    assert (infos["allocation"].sum(axis=2).mean(axis=0) <= 0.5 + 1e-9).all()
    if name == "none":
        assert (infos["option"][here] == 0).all()


def test_uniform_ignores_the_user_spends_the_budget_and_treats_equal_prices_alike():
    scenario = Scenario(
        lambda rng, n: rng.random((n, 1)),
        lambda x: x[:, 0],
        options=Options([0, 1, 1, 5]),
        budget=0.5,
        horizon=600,
    )
    options = play("uniform", scenario=scenario)["option"][..., 0]
    assert (options[:, 0] == options[:, 1]).all()
    np.testing.assert_allclose(np.bincount(options[:, 0]) / 600, [0.5, 0.25, 0.25], atol=0.01)


def test_ooqra_takes_the_option_of_least_predicted_complaint_plus_price():
    scenario, _ = table_world(1)
    env = gym.make("CORA-v0", scenario=scenario, enforce_budget=False).unwrapped
    agent, (obs, info), options = cora_agents.OOQRA(env), env.reset(seed=0), scenario.options
    agent.reset(info)
    for _ in range(60):
        view = env.decode(obs)
        kind = round(view.features[0, 0])
        points = np.column_stack([np.ones(7), np.full(7, kind), np.eye(7), np.arange(7)])
        costs = expit(points @ agent.weights) + options.prices @ (view.queue / agent.theta)
        obs, *_, info = env.step(agent.act(obs))
        assert costs[info["option"][0]] <= costs[options.available[kind]].min() + 1e-6
        agent.observe(info)


def test_an_agent_of_ones_own_returns_an_options_name():
    class Fixed(cora_agents.Agent):
        def decide(self, observation):
            return "3"

        def learn(self, answers):
            assert answers.outcomes.shape == answers.complaints.shape

    scenario = Scenario(
        lambda rng, n: rng.random((n, 1)),
        Outcomes(lambda x: 10 - x[:, -1], "lower", 8),
        options=Options([0, 1, 1, 2]),
        budget=2,
        horizon=20,
    )
    result = cora_train.evaluate([Fixed], scenario, objective="outcome", trials=2, workers=1)
    row = result.table.iloc[0]
    assert (row.mean_outcome, row.no_resource, row.complaint_rate) == (7, 10, 0)
    assert (row.bound, row.gap_closed) == pytest.approx((7, 1), abs=1e-4)
    assert result.trials["mean_outcome"].tolist() == [7, 7]


@pytest.mark.parametrize(("seed", "better", "unit"), [(3, "lower", 1e-6), (4, "higher", 1e4)])
def test_adaptive_and_the_oracle_come_near_the_linear_program(seed, better, unit):
    scenario, best = table_world(seed, better, unit, horizon=800)
    none, oracle, adaptive = (
        play(name, scenario=scenario, objective="outcome")["expected_outcome"].mean()
        for name in ("none", "oracle", "adaptive")
    )
    assert (none - oracle) / (none - best) > 0.96
    assert (none - adaptive) / (none - best) > 0.88


def test_one_absurd_answer_does_not_blind_adaptive():
    env = gym.make("CORA-v0", scenario=delays(horizon=150, history=60), objective="outcome")
    agent, (obs, info) = cora_agents.Adaptive(env, seed=0), env.reset(seed=0)
    info["history_outcomes"][0], info["history_complaints"][0] = 1e30, 1.0
    agent.reset(info)
    served = []
    for _ in range(150):
        obs, *_, info = env.step(agent.act(obs))
        agent.observe(info)
        served.append((info["features"][0, 0], info["allocation"].item()))
    assert np.corrcoef(np.transpose(served[50:130]))[0, 1] > 0.4


@pytest.mark.slow
def test_adaptive_goes_by_the_mean_where_the_median_says_nothing():
    def with_stalls(x):
        chance = 0.3 * expit(2 * (x[:, :1] - x[:, 1:]))
        return np.where((np.arange(100) + 0.5) / 100 < chance, 2000.0, 30.0)

    scenario = Scenario(
        lambda rng, n: rng.uniform(0, [5, 2], (n, 2)),
        Outcomes(with_stalls, "lower", 100),
        [[0.0], [1.0]],
        [6.0],
        1.0,
        horizon=2500,
    )
    gaps = cora_train.evaluate(
        "uniform,adaptive", scenario, objective="outcome", trials=4, workers=1
    ).table["gap_closed"]
    assert gaps[1] > max(gaps[0] + 0.1, 0.8)


@pytest.mark.slow
def test_adaptive_finds_the_good_among_a_thousand_options_that_nothing_describes():
    rng = np.random.default_rng(0)
    prices, quality = rng.uniform(0.1, 3, 1000), rng.normal(0, 1.5, 1000)
    scenario = Scenario(
        lambda rng, n: rng.normal(1.5, 0.5, (n, 1)),
        lambda x: expit(x[:, 0] - quality[x[:, -1].astype(int)]),
        options=Options(prices),
        budget=1.0,
        horizon=3000,
    )
    rates = {
        name: play(name, scenario=scenario)["complaint_probability"].mean()
        for name in ("uniform", "ooqra", "adaptive")
    }
    assert rates["adaptive"] < min(rates["uniform"], rates["ooqra"]) - 0.2
