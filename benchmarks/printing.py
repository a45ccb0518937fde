"""How a benchmark prints its results: as Markdown tables, each under a name."""

import re

import pandas as pd

from cora_train.compare.scores import with_margin

_NUMBER = re.compile(r"[-+]?\d|n/a|$")


def show(name, rows):
    """Print a data frame, or a list of dicts. A page of the manual takes the table by its name."""
    table = pd.DataFrame(rows).fillna("").astype(str)
    rule = ["---:" if all(map(_NUMBER.match, cells)) else "---" for _, cells in table.items()]
    lines = (f"| {' | '.join(row)} |" for row in (table.columns, rule, *table.to_numpy()))
    print(f"## {name}", "", *lines, "", sep="\n", flush=True)


def percent(value, high):
    """A share and the upper end of its interval, as `12.3 ± 0.4`."""
    return with_margin(100 * value, 100 * high, "{:.1f}")
