"""Verdicts on seeded logs whose true effect is known. No world is fitted.

    python benchmarks/verdicts.py [--seed 0] [--logs 24] [--csv FILE]

Each of six designs gets a multiple of `--logs` logs for each row of the table. An effect is the
change in the mean from the lowest level to the highest, or of one option against the others, as a
share of the mean at the lowest. In half of the logs the features drive the level too.
A log with no effect that gets "cannot tell" may be drawn again, with the users that it asked for.
"""

import argparse
import re

import numpy as np
import pandas as pd
from printing import show
from scipy.stats import norm

from cora_gym.logs.cleaning.build import make_log
from cora_gym.logs.reading.files import read_table
from cora_train.evidence.evidence import Evidence
from cora_train.evidence.verdict import CANNOT_TELL, EFFECT, NO_EFFECT
from cora_train.fitting.source import parse_arguments

DESIGNS = "two levels", "any amount", "options", "real outcome", "rare complaints", "users recur"
SMALL, MIDDLE, LARGE = (200, 400, 800, 1500), (3000, 6000, 12_000, 24_000), (100_000,)
SHAPES = {  # Of a level from 0 to 1, and of the first feature. Each rises by 1 on average.
    "linear": lambda level, x: level,
    "saturating": lambda level, x: (1 - np.exp(-3 * level)) / (1 - np.exp(-3)),
    "step": lambda level, x: 1.0 * (level > 0.4),
    "subgroup": lambda level, x: 2 * level * (x > 0),
}
ROWS = [  # The effect, the sizes of the log, and the share of `--logs` that is drawn.
    (0.0, SMALL, 2),
    (0.0, MIDDLE, 1),
    (0.0, LARGE, 1 / 3),
    (0.1, SMALL, 1),
    (0.1, MIDDLE, 1),
    (0.1, LARGE, 1 / 6),
    (0.2, SMALL, 1 / 2),
    (0.2, MIDDLE, 1 / 2),
    (0.4, SMALL, 1 / 2),
]


def evidence_of(frame, objective=None, **keys):
    source = parse_arguments(frame, keys)
    return Evidence(make_log(source.spec, read_table(source.spec, source.frame))).about(objective)


def examine(design, effect, rows, seed):
    rng = np.random.default_rng([0x7E57, DESIGNS.index(design), seed])
    shape, tie = SHAPES[rng.choice(list(SHAPES))], rng.choice([0, 0.6])
    rate = 0.1 if design == "rare complaints" else rng.uniform(0.3, 0.5)
    keys = {"features": ["a", "b", "c"], "complaint": "bad"}
    keys["resources"] = {"r": {"sets": "level", "budget": 0.5}}
    count = rng.choice([3, 4, 6])
    x, noise = rng.normal(size=(3, rows)), rng.normal(size=rows)
    temper = 0
    if design == "users recur":  # Each keeps their level for three rows, and the log has no ids.
        user = np.arange(rows) // 3
        x, noise, temper = x[:, user], noise[user], rng.uniform(-0.2, 0.2, rows)[user]
    level = norm.cdf(tie * x[0] + np.sqrt(1 - tie**2) * noise)
    if design in ("two levels", "rare complaints", "users recur"):
        level = 1.0 * (level > 0.5)
    frame = pd.DataFrame({"a": x[0], "b": x[1], "c": x[2], "level": level})
    dose = shape(level, x[1])
    if design == "options":  # The good one is neither the cheapest nor the dearest.
        frame["level"] = np.floor(level * count) / count
        frame["kind"], dose = frame.level * count, np.floor(level * count) == 1
        keys |= {"options": ["kind"], "resources": {"r": {"price": "level", "budget": 0.5}}}
    mean = (
        rate * (1 + 0.4 * np.tanh(x[0]) + 0.3 * np.tanh(x[1] * x[2]) + temper) * (1 - effect * dose)
    )
    frame["bad"] = rng.random(rows) < mean
    if design == "real outcome":  # A delay with a long tail.
        frame["delay"] = mean * rng.lognormal(0, 0.8, rows)
        keys |= {"outcome": "delay", "better": "lower", "objective": "outcome"}
    return evidence_of(frame, **keys).findings["r"]


def counts(table):
    """How many logs got each verdict, by the true effect and the size of the log."""
    groups = table.sort_values(["effect", "rows"]).groupby(["effect", "size"], sort=False).verdict
    return [
        {"True effect": f"{effect:.0%} of the rate" if effect else "None", "Rows": size}
        | {f"`{each}`": (verdicts == each).sum() for each in (EFFECT, CANNOT_TELL, NO_EFFECT)}
        for (effect, size), verdicts in groups
    ]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0, help="the first seed")
    parser.add_argument("--logs", type=int, default=24)
    parser.add_argument("--csv", help="a file for every log's verdict")
    options = parser.parse_args()
    found, seed = [], options.seed
    for effect, sizes, share in ROWS:
        for i in range(round(share * options.logs)):
            rows, seed = sizes[i % len(sizes)], seed + 1
            for design in DESIGNS:
                finding = examine(design, effect, rows, seed)
                about = effect, " to ".join(dict.fromkeys(f"{sizes[j]:,}" for j in (0, -1)))
                found.append((*about, design, seed, rows, finding.verdict, finding.reason))
                asked = re.search(r"like this with about ([\d,]+) users", finding.reason)
                if asked and not effect and sizes == SMALL and i % 7 == 6:
                    rows_asked = int(asked[1].replace(",", ""))
                    verdict = examine(design, effect, rows_asked, seed).verdict
                    found.append(
                        (
                            effect,
                            "As many as a small log asked for",
                            design,
                            seed,
                            rows_asked,
                            verdict,
                            "",
                        )
                    )
    columns = ["effect", "size", "design", "seed", "rows", "verdict", "reason"]
    table = pd.DataFrame(found, columns=columns)
    if options.csv:
        table.to_csv(options.csv, index=False)
    show("verdicts", counts(table))
    print(pd.crosstab([table.effect.gt(0).rename("any effect"), table.design], table.verdict))


if __name__ == "__main__":
    main()
