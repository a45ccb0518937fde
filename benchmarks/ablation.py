"""What each member of `adaptive` is worth, in development worlds.

    python benchmarks/ablation.py

It leaves out each member alone, and then all but the first. All ensembles meet the same users. A
figure is the change in the gain over no resource, in percent of the whole ensemble's gain. With the
public data in the folder `CORA_DATA`, five worlds come from there.
"""

import os
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple
from unittest import mock

import gymnasium as gym
import numpy as np
from printing import show
from scipy.special import expit
from scipy.stats import sem
from scipy.stats import t as student

import cora_agents
import cora_gym
from cora_agents.adaptive import members
from cora_agents.adaptive.user_curves import UserCurves
from cora_gym.scenarios import generated, suite

FIRST_TRIAL = 7000  # The manual reports none of these seeds, and none of these generated worlds.
GENERATED = range(24)  # Each of the eight shapes, with one, two and three resources.
LONG, LONG_HORIZON = (36, 37, 39), 12_000
CURVES = "user curves"


class World(NamedTuple):
    name: str
    scenario: cora_gym.Scenario
    trials: int = 1
    objective: str = "complaint"


def dense():
    """Forty features that each matter a little."""
    return cora_gym.Scenario(
        lambda rng, n: rng.normal(size=(n, 40)),
        lambda x: expit(4 * (x[:, 1:].sum(axis=1) / 6 - x[:, 0])),
        np.eye(40, 1),
        caps=4,
        budget=0.25,
        horizon=2000,
    )


def noisy(lowest, highest, **sizes):
    """A delay against the user's patience, in ms, beside four idle features."""

    def users(rng, n):
        delay, patience = rng.uniform(20, 300, n), rng.uniform(60, 220, n)
        return np.column_stack([delay, patience, rng.normal(size=(n, 4))])

    def complaint(x):
        return lowest + (highest - lowest) * expit((x[..., 0] - x[..., 1]) / 15)

    return cora_gym.Scenario(users, complaint, -30 * np.eye(6, 1), caps=7, budget=0.6, **sizes)


def development_worlds(data):
    def of_suite(name, trials):
        return World(name, suite.find(name).build(), trials)

    def of_family(seed):
        return World(f"{generated.kind(seed)[0]}-{seed}", generated.generate(seed))

    def lengthened(world):
        return World(f"long-{world.name}", replace(world.scenario, horizon=LONG_HORIZON))

    def of_table(name, *arguments):
        return World(name, cora_gym.load_scenario(data / f"{name}.toml"), *arguments)

    worlds = [
        *map(of_family, GENERATED),
        *(lengthened(of_family(seed)) for seed in LONG),
        World("faint", noisy(0.005, 0.05, horizon=20_000, history=4000), 2),
        World("cold", noisy(0.04, 0.84, horizon=400, history=0), 12),
        World("dense", dense(), 2),
        of_suite("features-30", 2),
        of_suite("quadrant-2", 2),
        of_suite("youtube-0.5", 4),
        of_suite("edge", 1),
    ]
    if data:
        worlds += [
            of_table("tum-youtube/scenario"),
            of_table("tum-youtube/measured"),
            of_table("edgebol/measured", 2),
            of_table("edgebol/delay", 2, "outcome"),
            of_table("netflix-ratings/measured", 6),
        ]
    return worlds


def total_loss(agent, world):
    """The expected complaints, or the sum of the expected outcomes."""
    env = gym.make_vec("CORA-v0", world.trials, scenario=world.scenario, objective=world.objective)
    key = "complaint_probability" if world.objective == "complaint" else "expected_outcome"
    player = cora_agents.make(agent, env, FIRST_TRIAL)
    obs, info = env.reset(seed=FIRST_TRIAL)
    player.reset(info)
    total = 0.0
    for _ in range(world.scenario.horizon):
        obs, *_, info = env.step(player.act(obs))
        total += info.pop(key).sum()
        player.observe(info)
    return total


def play(agent, worlds, without=()):
    kept = tuple(member for member in members.MEMBERS if member.name not in without)
    with ExitStack() as patches:
        patches.enter_context(mock.patch.object(members, "MEMBERS", kept))
        if CURVES in without:
            patches.enter_context(mock.patch.object(UserCurves, "find_kinds", return_value=False))
        return np.array([total_loss(agent, world) for world in worlds])


def main():
    data = os.environ.get("CORA_DATA")
    worlds = development_worlds(data and Path(data))
    nothing, whole = play("none", worlds), play("adaptive", worlds)

    def measure(label, without):
        change = 100 * (whole - play("adaptive", worlds, without)) / (nothing - whole)
        margin = student.ppf(0.975, len(change) - 1) * sem(change)
        return {
            "Without": label,
            f"Mean of {len(worlds)} worlds": f"{change.mean():+.1f} ± {margin:.1f}",
            "Worst world": f"{worlds[change.argmin()].name}: {change.min():+.1f}",
        }

    names = [member.name for member in members.MEMBERS[1:]]  # The others start from the first.
    rows = [measure(f"`{name}`", [name]) for name in names] + [measure("the user curves", [CURVES])]
    show("ablation", [*rows, measure("all but `logistic`", [*names, CURVES])])


if __name__ == "__main__":
    main()
