"""The verdicts of `cora reproduce`, with its default of 1,000 trials. It resumes if stopped.

python benchmarks/claims.py [--pictures FOLDER]
"""

import argparse
import shutil
from pathlib import Path

from printing import show

import cora_train
from cora_train.reproduction.claims import VERDICTS, readable


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--pictures", type=Path, help="Copy the manual's picture here.")
    pictures = parser.parse_args().pictures
    result = cora_train.reproduce(out="results/paper")
    claims = readable(result.claims)
    holds = claims["verdict"] == VERDICTS[0]
    for name, rows in ("claims-that-hold", claims[holds]), ("claims-in-doubt", claims[~holds]):
        columns = ["id", "claim", "check", "needs", "ours"]
        table = rows[columns if holds[rows.index].all() else [*columns, "verdict"]]
        show(name, table.assign(id="`" + table["id"] + "`").rename(columns=str.capitalize))
    if pictures:
        shutil.copy(result.folder / "figures/budgets-posterior.png", pictures / "paper-budgets.png")


if __name__ == "__main__":
    main()
