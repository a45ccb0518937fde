"""The two held-out checks, on seeded logs whose truth is known.

    python benchmarks/held_out.py [--seed 0] [--logs 100]

Trials: how often the doubly robust intervals hold the true value of the policies that they score.
Grids: the measured bound and the held-out score, against the true best at the same budget.
"""

import argparse

import numpy as np
import pandas as pd
from printing import show
from scipy.special import expit
from verdicts import evidence_of

from cora_train.evidence.allocation import allocate
from cora_train.evidence.optimism import optimism
from cora_train.evidence.policy_value import PolicyValues

BUDGET = np.array([0.35])
KEYS = {"features": ["a", "b"], "complaint": "bad"}
SETS = {"r": {"sets": "level", "budget": 0.35}}
EFFECTS = {  # On the log-odds, of a level from 0 to 1. The trees cannot learn the last.
    "none": lambda level, a, b: 0 * level,
    "the same for all": lambda level, a, b: -level,
    "for some": lambda level, a, b: -2.5 * level * (b > 0.3),
    "hurts some": lambda level, a, b: -level * (0.8 + 2 * np.sin(3 * a * b)),
}


def chance(effect, base, level, a, b):
    return expit(base + 0.7 * a + EFFECTS[effect](level, a, b))


def trial(effect, seed):
    rng = np.random.default_rng([0x0DD5, list(EFFECTS).index(effect), seed])
    rows, base = rng.choice([400, 1500, 5000]), rng.uniform(-2, 0.5)
    arms = [[0, 0, 0, 1], [0, 1], [0, 0.3, 0.6, 1], rng.random(rows)][seed % 4]
    (a, b), level = rng.normal(size=(2, rows)), rng.choice(arms, rows)
    bad = rng.random(rows) < chance(effect, base, level, a, b)
    frame = pd.DataFrame({"a": a, "b": b, "level": level, "bad": bad})
    evidence = evidence_of(frame, resources=SETS, **KEYS)
    values = PolicyValues(evidence)
    if (found := values.best(BUDGET)) is None:
        return {"effect": effect, "refused": 1}
    a, b, level = (
        evidence.folds.features[:, evidence.log.feature_names.index(x)] for x in frame.columns[:3]
    )
    logged = (level[values.arm == arm][:100, None] for arm in range(values.arm.max() + 1))
    true = np.column_stack([chance(effect, base, each, a, b).mean(axis=0) for each in logged])
    value, blind = ((each * true).sum(axis=1).mean() for each in values.best_chances(BUDGET))
    return {
        "effect": effect,
        "refused": 0,
        "value held": 1.0 * (found.low <= value <= found.high),
        "gain held": 1.0 * (found.gain_low - 1e-9 <= blind - value <= found.gain_high + 1e-9),
        "error": found.value - value,
        "width": found.high - found.low,
    }


def grid(rows, seed):
    rng = np.random.default_rng([0x6B1D, rows, seed])
    (a, b), levels = rng.normal(size=(2, 60, 1)), np.linspace(0, 1, 5)
    true = chance(list(EFFECTS)[seed % 4], 0, levels, a, b)
    columns = (np.repeat(np.broadcast_to(x, true.shape), rows) for x in (a, b, levels, true))
    frame = pd.DataFrame(dict(zip(["a", "b", "level", "chance"], columns, strict=True)))
    frame["bad"] = rng.random(len(frame)) < frame.chance
    found = optimism(evidence_of(frame, resources=SETS, truth="measured", **KEYS), BUDGET)
    best = (allocate(true, np.full(60, 1 / 60), levels[:, None], BUDGET) * true).sum() / 60
    return {"true best": best} | found._asdict()


def coverage(trials):
    scored = trials[trials.refused == 0]
    return {
        "Randomised logs": len(trials),
        "Recognised as randomised": len(scored),
        "Interval holds the true rate": int(scored["value held"].sum()),
        "Interval holds the true gain": int(scored["gain held"].sum()),
    }


def hindsight(rows, seeds):
    means = pd.DataFrame([grid(rows, seed) for seed in seeds]).mean()
    return {
        "Rows a cell": rows,
        "The bound": f"{means['bound']:.3f}",
        "The true best": f"{means['true best']:.3f}",
        "Scored on held-out rows": f"{means['held_out']:.3f}",
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0, help="the first seed")
    parser.add_argument(
        "--logs", type=int, default=100, help="for each effect, and each size of cell"
    )
    options = parser.parse_args()
    seeds = range(options.seed, options.seed + options.logs)
    trials = pd.DataFrame([trial(effect, seed) for effect in EFFECTS for seed in seeds])
    print(trials.groupby("effect", sort=False).mean().round(3), end="\n\n")
    show("doubly-robust", [coverage(trials)])
    show("hindsight", [hindsight(rows, seeds) for rows in (1, 2, 5, 15, 50)])


if __name__ == "__main__":
    main()
