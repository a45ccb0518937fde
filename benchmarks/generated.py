"""`adaptive` and OOQRA in 24 generated worlds that had no part in development.

python benchmarks/generated.py
"""

from printing import show

import cora_train
from cora_gym.scenarios import generated

SEEDS = range(100_058, 100_082)  # Each of the eight shapes, with one, two and three resources.


def main():
    shapes = {f"generated-{seed}": generated.kind(seed)[0] for seed in SEEDS}
    table = cora_train.bench("ooqra,adaptive", worlds=[*shapes], trials=2).table
    gaps = 100 * table.pivot(index="world", columns="agent", values="gap_closed")
    show(
        "generated",
        [
            {
                "Shape of the truth": shape,
                "`ooqra`, mean": f"{own['ooqra'].mean():.1f}",
                "`adaptive`, mean": f"{own['adaptive'].mean():.1f}",
                "`adaptive`, worst": f"{own['adaptive'].min():.1f}",
            }
            for shape, own in [*gaps.groupby(shapes), ("all", gaps)]
        ],
    )


if __name__ == "__main__":
    main()
