"""What `adaptive` gains from whole ratings, and how it does with effects that it was not tuned on.

python benchmarks/ratings_and_effects.py
"""

from dataclasses import replace

import gymnasium as gym
import numpy as np
from printing import percent, show
from scipy.special import expit

from cora_gym import Scenario
from cora_train import evaluate
from cora_train.compare import stats


def ratings():
    """The same users give the same answers, once as ratings and once as yes or no."""
    for horizon, history in (100, 30), (200, 0):
        rated = gym.make("CORA-Rating-v0", horizon=horizon, history=history).unwrapped.scenario
        plain = replace(rated, complaint=lambda x, truth=rated.complaint: truth(x))
        both = [evaluate("adaptive", world, trials=48, workers=1) for world in (rated, plain)]
        row = both[0].table.iloc[0]
        gains = (both[1].trials.complaint_rate - both[0].trials.complaint_rate).to_numpy()
        gain = stats.mean(100 * gains / (row.no_resource - row.bound))
        yield {
            "History + horizon": f"{history} + {horizon}",
            "With ratings": f"{100 * row.gap_closed:.1f}",
            "With yes or no": f"{100 * both[1].table.gap_closed[0]:.1f}",
            "Paired difference": f"{gain.low:.1f} to {gain.high:.1f}",
        }


def saturating(x, r):
    return x + [1, 0] * (6 * r / (r + 0.5 + x[:, 1:]))


def multiplicative(x, r):
    return x * np.column_stack([(1 + r[:, 0]) * (1 + r[:, 1] / 3), np.ones(len(x))])


def complementary(x, r):
    return x + [5, 0] * r.prod(axis=1, keepdims=True) / (r.sum(axis=1, keepdims=True) + 0.01)


def effects():
    for effect, resources in (saturating, 1), (multiplicative, 2), (complementary, 2):
        world = Scenario(
            users=lambda rng, n: rng.lognormal([0.8, 0], [0.6, 0.4], (n, 2)),
            complaint=lambda x: 0.03 + 0.97 * expit(4 * (2 + 1.5 * x[:, 1] - x[:, 0])),
            coefficients=None,
            caps=[3.0] * resources,
            budget=[0.2] * resources,
            horizon=4000,
            effect=effect,
        )
        table = evaluate(["adaptive", "uniform", "ooqra"], world, trials=4, workers=1).table
        yield {"Effect": effect.__name__} | {
            f"`{row.agent}`": percent(row.gap_closed, row.gap_high) for row in table.itertuples()
        }


if __name__ == "__main__":
    show("ratings", ratings())
    show("effects", effects())
