"""Steps a second, as ratios to Gymnasium's CartPole in the same run.

    python benchmarks/speed.py

Each round times every row once, so a change in the machine's speed meets all rows alike. A CORA
row plays whole episodes with their resets. mobile-env and EnvPool are shown if they are installed.
"""

import argparse
import itertools
import statistics
import time
from importlib.util import find_spec

import gymnasium as gym
import numpy as np
from printing import show

import cora_agents
from cora_gym import Scenario

TRIALS, SLOTS = 1024, 6000
OWN = Scenario(
    users=lambda rng, n: rng.normal(size=(n, 2)),
    complaint=lambda x: 1 / (1 + np.exp(x[..., 0] + x[..., 1])),
    coefficients=[[0.0], [1.0]],
    caps=[5.0],
    budget=[1.0],
)


def single(env, steps):
    actions = itertools.cycle([env.action_space.sample() for _ in range(100)])
    env.reset()

    def work():
        for action in itertools.islice(actions, steps):
            _, _, terminated, truncated, _ = env.step(action)
            if terminated or truncated:
                env.reset()
        return steps

    return work


def vector(env, sample=None, slots=SLOTS, users=1):
    actions = itertools.cycle([(sample or env.action_space.sample)() for _ in range(100)])
    env.reset()

    def work():
        for action in itertools.islice(actions, slots + 1):  # The last one is the reset.
            env.step(action)
        return slots * users * TRIALS

    return work


def with_agent(name, trials=TRIALS):
    env = gym.make_vec("CORA-v0", trials)
    agent = cora_agents.make(name, env, seed=0)

    def work():
        obs, info = env.reset()
        agent.reset(info)
        for _ in range(SLOTS):
            obs, _, _, _, info = env.step(agent.act(obs))
            agent.observe(info)
        return SLOTS * trials

    return work


def rows():
    """Two groups, each led by the row that the others are measured against."""
    singles = {
        "CartPole-v1": single(gym.make("CartPole-v1"), 10 * SLOTS),
        "CORA-v0": single(gym.make("CORA-v0"), 10 * SLOTS),
        "a Scenario in plain NumPy": single(gym.make("CORA-v0", scenario=OWN), 10 * SLOTS),
    }
    if find_spec("mobile_env"):
        singles["mobile-env, small"] = single(gym.make("mobile_env:mobile-small-central-v0"), 200)
    vectors = {
        "CartPole-v1 x 1,024": vector(gym.make_vec("CartPole-v1", TRIALS)),
        "CORA-v0 x 1,024": vector(gym.make_vec("CORA-v0", TRIALS)),
        "a Scenario in plain NumPy x 1,024": vector(gym.make_vec("CORA-v0", TRIALS, scenario=OWN)),
        "CORA-Video-v0 x 1,024, counting each of its 8 users": vector(
            gym.make_vec("CORA-Video-v0", TRIALS), slots=2000, users=8
        ),
        "CORA-v0 x 1,024 with `ooqra`": with_agent("ooqra"),
        "CORA-v0 x 1,024 with `dualhet-batch`": with_agent("dualhet-batch"),
        "CORA-v0 x 4 with `adaptive`": with_agent("adaptive", 4),
    }
    if find_spec("envpool"):
        import envpool

        pool = envpool.make_gymnasium("CartPole-v1", num_envs=TRIALS)
        moves = np.random.default_rng(0)
        vectors["EnvPool's CartPole x 1,024"] = vector(pool, lambda: moves.integers(2, size=TRIALS))
    return singles, vectors


def rate(work):
    start = time.perf_counter()
    return work() / (time.perf_counter() - start)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=5)
    rounds, groups = parser.parse_args().rounds, rows()
    works = groups[0] | groups[1]
    # The first round compiles and is dropped.
    rates = [{name: rate(work) for name, work in works.items()} for _ in range(rounds + 1)][1:]
    table = []
    for group in groups:
        for name in group:
            ratios = [each[name] / each[next(iter(group))] for each in rates]
            speed = float(f"{statistics.median(each[name] for each in rates):.3g}")
            table.append(
                {
                    "Work": name,
                    "Steps a second": f"{speed:,.0f}",
                    "Ratio": f"{statistics.median(ratios):.2g}",
                    "Range": f"{min(ratios):.2g} to {max(ratios):.2g}",
                }
            )
    show("speed", table)


if __name__ == "__main__":
    main()
