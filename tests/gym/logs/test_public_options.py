"""Public tables with a real outcome or with options, against linear programs on the raw files."""

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from scipy.optimize import linprog

from cora_agents import lower_bound
from cora_gym import load_scenario


def test_the_mean_delay_of_edgebol(public_data):
    world = load_scenario(public_data / "edgebol" / "delay.toml")
    bound = lower_bound(gym.make("CORA-v0", scenario=world, objective="outcome"))
    assert (bound.no_resource, bound.rate) == pytest.approx((1.549, 0.604), abs=5e-4)


def test_the_machines_of_multi_cloud(public_data):
    world = load_scenario(public_data / "multi-cloud" / "measured.toml")
    env = gym.make("CORA-v0", scenario=world)
    bound, menu = lower_bound(env), env.unwrapped.problem.options
    assert (bound.no_resource, bound.rate) == pytest.approx((0.874, 0.125), abs=5e-4)

    runs = pd.read_csv(public_data / "multi-cloud" / "runs.csv")
    names = runs.provider + "/" + runs.machine + "/" + runs.nodes.astype(str)
    prices = dict(zip(names, runs.dollars_per_hour, strict=True))
    assert dict(zip(menu.names, menu.prices[:, 0], strict=True)) == prices

    # The best mix that ignores the workload, of the options that every workload can get.
    users = world.users.rows
    common = menu.listed[menu.available(users).all(axis=0)]
    given = np.repeat(common[:, None], len(users), axis=1)
    rates, spends = world.complaint(menu.place(users, given)).mean(axis=1), common[:, 0]
    mix = linprog(rates, [spends], world.budget, [np.ones(len(rates))], [1])
    assert mix.fun == pytest.approx(0.582, abs=5e-4)
