"""How often `cora fit` says "may leak" of a strong but honest feature, and of an outcome.

python benchmarks/leaks.py [--seed 200] [--logs 50]
"""

import argparse

import numpy as np
import pandas as pd
from printing import show
from scipy.special import expit

from cora_gym.logs.cleaning.build import make_log
from cora_gym.logs.reading.files import read_table
from cora_gym.logs.truth.boosting import Folds
from cora_train.fitting.leaks import leaks
from cora_train.fitting.source import parse_arguments

DESIGNS = {  # Who got more of the resource.
    "grid": "Everyone, in a grid",
    "randomised": "Users at random",
    "more to the needy": "Those likelier to complain",
    "more to the well off": "Those less likely to complain",
    "no effect": "Users at random, to no effect",
}
HONEST, OUTCOMES = ("size", "kind"), ("score", "waited", "copy")


def table(rng, rows, design):
    """Jobs of 20 kinds, whose size all but decides the complaint, at 4 levels of a resource."""
    kind, level = np.arange(rows) % 20, np.arange(rows) // 20 % 4
    size = np.linspace(-2, 2, 20)[kind]
    if design != "grid":
        kind = rng.integers(20, size=rows)
        size = np.linspace(-2, 2, 20)[kind] + rng.normal(0, 0.1, rows)
        favour = {"more to the needy": 0.5, "more to the well off": -0.5}.get(design, 0)
        level = np.digitize(favour * size + rng.normal(size=rows), [-0.7, 0, 0.7])
    late = rng.random(rows) < expit(5 * size - (design != "no effect") * 1.2 * (level - 1.5))
    return pd.DataFrame(
        {
            "level": level,
            "late": late,
            "size": size,
            "kind": [f"job {each}" for each in kind],
            "score": rng.normal(size=rows) - 3 * late,
            "waited": late * (rng.random(rows) < 0.6) * rng.exponential(size=rows),
            "copy": late ^ (rng.random(rows) < 0.02),
        }
    )


def named(frame):
    resources = {"level": {"sets": "level", "budget": 2}}
    keys = {"features": [*HONEST, *OUTCOMES], "complaint": "late", "resources": resources}
    source = parse_arguments(frame, keys)
    log = make_log(source.spec, read_table(source.spec, source.frame))
    warnings = leaks(log, Folds(log.features, log.complaints))
    return {each.split("'")[1] for each in warnings if "may leak" in each}


def shares(rng, design, logs):
    """Of the outcomes and of the honest features, the shares that are named."""
    found = {rows: [named(table(rng, rows, design)) for _ in range(logs)] for rows in (400, 4000)}

    def share(features, results):
        return f"{np.mean([[x in each for x in features] for each in results]):.0%}"

    return {
        "Who got more": DESIGNS[design],
        "Leaks found": share(OUTCOMES, found[400] + found[4000]),
        **{f"False alarms, {rows:,} rows": share(HONEST, each) for rows, each in found.items()},
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=200)
    parser.add_argument("--logs", type=int, default=50)
    options = parser.parse_args()
    rng = np.random.default_rng(options.seed)
    show("leaks", [shares(rng, design, options.logs) for design in DESIGNS])


if __name__ == "__main__":
    main()
