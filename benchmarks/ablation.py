"""What each member of `adaptive` is worth: the table of docs/adaptive.md.

    python benchmarks/ablation.py --scenario tum-youtube/scenario.toml

A row plays development worlds without one member, or with all the rejected ones. Its figures are
the change in the complaints prevented, in percent of what the whole committee prevents.
"""

import argparse
import time
from dataclasses import replace

import gymnasium as gym
import numpy as np
from scipy.special import expit
from scipy.stats import t as student

import cora_agents
import cora_gym
from cora_agents.adaptive import members
from cora_agents.adaptive.members.thresholds import Network, Rule
from cora_gym.scenarios import suite

FIRST_TRIAL, HORIZON, TRIALS = 7000, 2000, 2
REJECTED = (
    Rule("many-needs", units=8),
    Network("gentle-network", units=7, scale=1.7, tail=2.0),
)


def dense():
    """Forty features that each matter a little."""
    return cora_gym.Scenario(
        lambda rng, n: rng.normal(size=(n, 40)),
        lambda x: expit(4 * (x[:, 1:].sum(axis=1) / 6 - x[:, 0])),
        np.eye(40, 1),
        caps=4,
        budget=0.25,
    )


def complaints(agent, scenario):
    env = gym.make_vec("CORA-v0", TRIALS, scenario=scenario)
    player, (obs, info), total = cora_agents.make(agent, env, 0), env.reset(seed=FIRST_TRIAL), 0.0
    player.reset(info)
    for _ in range(scenario.horizon):
        obs, *_, info = env.step(player.act(obs))
        total += info.pop("complaint_probability").sum()
        player.observe(info)
    return total


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first-seed", type=int, default=0, help="Of the 16 generated worlds.")
    parser.add_argument("--scenario", help="One more world, in which users recur.")
    options, everyone = parser.parse_args(), members.MEMBERS
    names = [f"generated-{options.first_seed + i}" for i in range(16)] + [
        "quadrant-2",
        "youtube-0.5",
    ]
    worlds = {name: suite.find(name).build() for name in names} | {"dense": dense()}
    if options.scenario:
        worlds["log"] = cora_gym.load_scenario(options.scenario)
    worlds = {name: replace(world, horizon=HORIZON) for name, world in worlds.items()}

    def play(agent):
        start = time.process_time()
        return np.array(
            [complaints(agent, w) for w in worlds.values()]
        ), time.process_time() - start

    (none, _), (whole, _) = play("none"), play("adaptive")
    print("| Committee | Mean change | Worst change | In | Seconds |")
    print("| --- | ---: | ---: | --- | ---: |")
    committees = {
        f"Without `{gone.name}`": tuple(m for m in everyone if m is not gone)
        for gone in everyone[1:]
    }
    for label, committee in (committees | {"With two more": everyone + REJECTED}).items():
        members.MEMBERS = committee
        found, seconds = play("adaptive")
        change = 100 * (whole - found) / (none - whole)
        margin = student.ppf(0.975, len(change) - 1) * change.std(ddof=1) / len(change) ** 0.5
        cells = f"{change.mean():+.1f} ± {margin:.1f}", f"{change.min():+.1f}"
        where = list(worlds)[change.argmin()]
        print(f"| {label} | {' | '.join(cells)} | {where} | {seconds:.0f} |", flush=True)


if __name__ == "__main__":
    main()
