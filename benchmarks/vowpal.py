"""Vowpal Wabbit's contextual bandit with a dual price.

    pip install vowpalwabbit
    python benchmarks/vowpal.py          # measure, on seeds from 0
    python benchmarks/vowpal.py --tune   # repeat the tuning, on seeds from 7,000

From this folder, `vowpal:Vowpal` names the agent for `cora bench` and `cora compare`.
"""

import argparse
from functools import cache

import numpy as np
import vowpalwabbit
from printing import percent, show
from scipy.special import expit

from cora_agents import Agent
from cora_gym import bench_world
from cora_gym.core.outcome import YES_NO
from cora_train import evaluate

WORLDS = ["gaussian-10", "youtube-0.5", "quadrant-2", "drift"]
# Coordinate search: each stage tries these changes to the best settings so far.
START = {
    "loss": "logistic",
    "features": "bins",
    "bin_value": 0.3,
    "rate": 2.0,
    "replay": 4,
    "gamma": 1000,
    "price_step": 0.002,
}
STAGES = [
    [{"rate": 0.7}, {"rate": 6.0}, {"loss": "squared", "rate": 0.1}],
    [{"features": name} for name in ("linear", "quadratic", "crossed", "network")],
    [{"gamma": 10_000}, {"gamma": 10_000, "price_step": 0.0007}],
]
TUNED = START | {"rate": 0.7, "features": "network", "gamma": 10_000}

# The namespaces are l, the standardised features, and c and f, their coarse and fine bins.
FEATURES = {
    "linear": "--ignore c --ignore f",
    "quadratic": "--ignore c --ignore f -q ll",
    "network": "--ignore c --ignore f --nn 16 --inpass",
    "bins": "",
    "crossed": "-q cc -q cl",
}
STEPS, RANGE = 32, 6  # A feature is rounded to 1/32 of its spread, within 6 spreads.
AMOUNTS, HISTORY_PASSES, REPLAY_WINDOW = 32, 10, 1500


@cache
def tokens(feature, step):
    """A feature's text in each namespace. Bins of several widths overlap, as in tile coding."""

    def bins(*widths):
        return " ".join(f"{feature}_{w}_{(step + w // 3) // w}" for w in widths)

    return f"x{feature}:{step / STEPS}", bins(48, 24), bins(12, 6, 3)


class Vowpal(Agent):
    """`--cb_adf` learns the complaint of each amount, which is described by the moved user x + Zr.

    VW's own explorers cannot add a known cost to the learned one, and would have to learn the
    price too. So the price is added here, and SquareCB's rule is applied to the sum. `TUNED` comes
    from a coordinate search of ten settings; the number of amounts and the replay were not tuned.
    """

    def __init__(self, env, seed=None, **settings):
        super().__init__(env, seed)
        if unknown := settings.keys() - TUNED.keys():
            raise TypeError(f"unknown settings {sorted(unknown)}; there are {list(TUNED)}")
        if not (self.problem.menu.ordered and self.problem.goal.bounded):
            raise ValueError("this agent takes neither options nor the mean of a real outcome")
        self.settings = TUNED | settings

    def start(self, history):
        own = self.settings
        self.vw = vowpalwabbit.Workspace(
            f"--cb_adf --cb_type mtr --rank_all --quiet --loss_function {own['loss']} "
            "--adaptive --invariant "  # Without --normalized, which would undo `bin_value`.
            f"-l {own['rate']} {FEATURES[own['features']]}"
        )
        self.examples, self.slot = self.labelled(history), 0
        self.log_prices = np.full(len(self.problem.budget), -1.0)  # Of a mean cap, in complaints.
        for _ in range(HISTORY_PASSES):
            for row in self.rng.permutation(len(self.examples)):
                self.vw.learn([self.examples[row]])

    def learn(self, answers):
        for example in self.labelled(answers):
            self.examples.append(example)
            self.vw.learn([example])
            window = min(len(self.examples), REPLAY_WINDOW)
            for age in self.rng.integers(window, size=self.settings["replay"]):
                self.vw.learn([self.examples[-1 - age]])

    def decide(self, observation):
        problem, allocation = self.problem, np.zeros_like(observation.caps)
        prices = np.exp(self.log_prices) / problem.cap_scale
        for user in np.flatnonzero(observation.present):
            features = observation.features[user]
            amounts = self.candidates(features, observation.caps[user])
            moved = features + amounts @ observation.coefficients[user].T
            scores = np.array(self.vw.predict(self.texts(moved)))
            losses = expit(scores) if self.settings["loss"] == "logistic" else scores.clip(0, 1)
            allocation[user] = amounts[self.square_cb(losses + amounts @ prices)]
        # Dual mirror descent, towards spending what is left over the slots that are left.
        self.slot += 1
        pace = observation.budget_left / max(observation.slots_left, 1)
        error = (allocation.sum(axis=0) - pace) / np.maximum(
            problem.budget, 1e-9 * problem.cap_scale
        )
        step = 1 / (self.slot + 10) + self.settings["price_step"]
        self.log_prices = (self.log_prices + (step * error).clip(-0.5, 0.5)).clip(-6, 6)
        return allocation

    def candidates(self, features, caps):
        """Nothing, and a grid with a random offset; for several resources, random combinations."""
        if len(caps) == 1:
            shares = (np.arange(AMOUNTS)[:, None] + self.rng.random() - 1) / (AMOUNTS - 2)
        else:
            shares = self.rng.uniform(-1, 1, (AMOUNTS * len(caps), len(caps)))
            shares[0] = 0
        amounts = shares.clip(0, 1) * caps
        if (menu := self.problem.menu).listed is None:
            return amounts
        everyone, unlimited = np.ones(len(amounts), bool), np.full(len(caps), np.inf)
        return np.unique(menu.grant(features[None], everyone, amounts, unlimited), axis=0)

    def square_cb(self, costs):
        """Foster and Rakhlin's inverse gap weighting, with VW's schedule for gamma."""
        best, gamma = costs.argmin(), self.settings["gamma"] * len(self.examples) ** 0.5
        chances = 1 / (len(costs) + gamma * (costs - costs[best]))
        chances[best] += 1 - chances.sum()
        return min(chances.cumsum().searchsorted(self.rng.random()), len(costs) - 1)

    def texts(self, features):
        scores = (features - self.problem.feature_center) / self.problem.feature_scale
        steps = np.rint(STEPS * scores.clip(-RANGE, RANGE)).astype(int).tolist()
        spaces = (zip(*map(tokens, range(len(row)), row), strict=True) for row in steps)
        form = "|l {} |c:V {} |f:V {}".replace("V", str(self.settings["bin_value"]))
        return [form.format(*map(" ".join, each)) for each in spaces]

    def labelled(self, answers):
        """With probability 1, since SquareCB's regression takes no importance weights."""
        goal = self.problem.goal
        costs = goal.loss(answers.values(goal))
        if goal != YES_NO:  # The logistic loss takes only two labels.
            costs = 1.0 * (self.rng.random(len(costs)) < costs)
        if self.settings["loss"] == "logistic":
            costs = 2 * costs - 1
        texts = self.texts(answers.features)
        return [f"0:{cost}:1 {text}" for cost, text in zip(costs, texts, strict=True)]


def tables(agents, **keywords):
    return {
        name: evaluate(agents, **bench_world(name), **keywords).table.set_index("agent")
        for name in WORLDS
    }


def tune(trials, workers):
    best, scores = START, {}
    for changes in STAGES:
        tried = {str(best | change): best | change for change in [{}, *changes]}
        new = {label: (Vowpal, each) for label, each in tried.items() if label not in scores}
        found = tables(new, seed=7000, trials=trials, workers=workers).values()
        for label in new:
            scores[label] = np.array([100 * table.gap_closed[label] for table in found])
            print(label, scores[label].round(1), f"mean {scores[label].mean():.1f}", flush=True)
        best = tried[max(tried, key=lambda label: scores[label].mean())]
    print("TUNED =", best)


def measure(trials, workers):
    found = tables([Vowpal], trials=trials, workers=workers).items()
    cells = {f"`{name}`": percent(*t.iloc[0][["gap_closed", "gap_high"]]) for name, t in found}
    show("vowpal", [{"Agent": f"Vowpal Wabbit {vowpalwabbit.__version__}"} | cells])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tune", action="store_true")
    parser.add_argument("--trials", type=int, help="8 by default, and 2 with --tune.")
    parser.add_argument("--workers", type=int)
    options = parser.parse_args()
    run, trials = (tune, 2) if options.tune else (measure, 8)
    run(options.trials or trials, options.workers)


if __name__ == "__main__":
    main()
