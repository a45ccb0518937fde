"""The time that a live `Allocator` takes for a call, over 20,000 users of `CORA-v0`.

python benchmarks/latency.py
"""

import time

import gymnasium as gym
import numpy as np

from cora_agents import Allocator

USERS, WARM_UP = 20_000, 50


def main():
    env, rng = gym.make("CORA-v0"), np.random.default_rng(0)
    scenario, (_, history) = env.unwrapped.scenario, env.reset(seed=0)
    print("| Agent | Call | Median µs | 99% µs | Longest µs |\n| --- | --- | ---: | ---: | ---: |")
    for agent in ("ooqra", "roqra", "adaptive"):
        site = {"coefficients": scenario.coefficients, "caps": [40], "budget": [10]}
        allocator, times = Allocator(**history, **site, agent=agent), []
        for features in scenario.users(rng, USERS + WARM_UP):
            start = time.perf_counter()
            amounts, ticket = allocator.allocate(features)
            allocated = time.perf_counter()
            complained = rng.random() < scenario.complaint(
                features + scenario.coefficients @ amounts
            )
            answered = time.perf_counter()
            allocator.feedback(ticket, complained)
            times.append((allocated - start, time.perf_counter() - answered))
        for call, each in zip(("allocate", "feedback"), np.transpose(times[WARM_UP:]), strict=True):
            cells = (f"{1e6 * value:,.0f}" for value in np.quantile(each, [0.5, 0.99, 1]))
            print(f"| {agent} | {call} | {' | '.join(cells)} |")


if __name__ == "__main__":
    main()
