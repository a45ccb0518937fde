"""Verdicts, and the coverage of `plan`'s intervals, on seeded logs with a known truth.

    python benchmarks/intervals.py [--seed 0] [--logs 120] [--agents ooqra,oracle] [--sets]

Each log is fitted and planned at one budget. The truth is the rate of new users from the log's
source, by the true probabilities. An agent learns from their real answers, as it would live.
`oracle` follows the fitted model to the letter, and so meets all of that model's errors.
"""

import argparse
from dataclasses import replace

import gymnasium as gym
import numpy as np
import pandas as pd
from known_logs import KnownLog
from printing import show

import cora_agents
import cora_train
from cora_gym.core.population import Population

TRIALS = 8


def true_rate(known, world, agent, sets):
    new_users = known.draw
    if sets:  # The history keeps its logged levels.
        new_users = Population(known.draw(np.random.default_rng(0), 100_000), world.users.unset)
    played, keywords = replace(world, users=new_users, complaint=known.complaint), {}
    if agent == "oracle":
        played = replace(world, users=new_users)
        keywords["bound"] = cora_agents.lower_bound(gym.make("CORA-v0", scenario=world))
    env = gym.make_vec("CORA-v0", TRIALS, scenario=played)
    player = cora_agents.make(agent, env, **keywords)
    obs, info = env.reset(seed=10_000)
    player.reset(info)
    chances = []
    for _ in range(world.horizon):
        obs, *_, info = env.step(player.act(obs))
        player.observe(info)
        chances.append(known.complaint(info["features_after"]))
    return np.mean(chances)


def measure(seed, options):
    known = KnownLog(seed, options.features)
    resource = {"effect": {"level": 1}, "budget": known.budget, "cap": 5}
    if options.sets:
        resource = {"sets": "level", "budget": 4 + known.budget}
    fitted = cora_train.fit(
        known.frame,
        features=known.names,
        complaint="complained",
        resources={"r": resource},
        horizon=options.horizon,
    )
    about = {"seed": seed, "kind": known.kind, "rows": known.rows, "verdict": fitted.verdicts["r"]}
    about["rises"] = any("rises again" in warning for warning in fitted.warnings)
    if about["verdict"] != "effect":
        return [about]
    world, budget = fitted.scenario, [resource["budget"]]
    plan = cora_train.plan(world, agents=options.agents, budget=budget, trials=TRIALS, workers=1)
    return [
        about | row | {"truth": true_rate(known, world, row["agent"], options.sets)}
        for row in plan.table.to_dict("records")
    ]


def coverage(agent, plans):
    def held(low, high):
        return f"{plans.truth.between(low, high).sum()} of {len(plans)}"

    return {
        "Agent": f"`{agent}`",
        "Interval holds the true rate": held(plans.ci_low, plans.ci_high),
        "Without the model's error": held(plans.trials_low, plans.trials_high),
        "Median width": f"{plans.width.median():.3f}",
        "Largest error": f"{(plans.complaint_rate - plans.truth).abs().max():.3f}",
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0, help="the first seed")
    parser.add_argument("--logs", type=int, default=120)
    parser.add_argument("--agents", default="ooqra,oracle")
    parser.add_argument("--horizon", type=int, default=1000)
    parser.add_argument("--features", type=int, help="their number; by default 2 to 6")
    parser.add_argument("--sets", action="store_true", help="set the level, in place of a top-up")
    parser.add_argument("--csv", help="a file for every log's figures")
    parser.add_argument("--table", default="plan-intervals", help="the name of the printed table")
    options = parser.parse_args()
    seeds = range(options.seed, options.seed + options.logs)
    table = pd.DataFrame([row for seed in seeds for row in measure(seed, options)])
    if options.csv:
        table.to_csv(options.csv, index=False)
    logs = table.drop_duplicates("seed")
    print(pd.crosstab(logs.kind, logs.verdict))
    print(f"False warnings that the rate rises again: {logs.rises.sum()}")
    planned = table.dropna(subset="truth")
    planned = planned.assign(width=planned.ci_high - planned.ci_low)
    print(planned.groupby("rows").width.median().round(3).rename("median width"), end="\n\n")
    show(options.table, [coverage(*each) for each in planned.groupby("agent", sort=False)])


if __name__ == "__main__":
    main()
