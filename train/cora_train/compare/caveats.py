"""Why an agent's score does not compare with those of the online agents."""

from collections.abc import Iterable, Mapping

import pandas as pd

from cora_train.runner.runner import Result

CAVEAT = "caveat"  # The key of a result, and a column of the tables, if there is one.
# Each has a short form before its colon.
TRAINS = "trains beforehand: it steps the environment by itself before the episode"
POOLS = "is not independent across trials: in a batch, each depends on the others' users"
VARIES = (
    "is not repeatable: a trial ends differently when it is played alone, so the agent keeps state "
    "between trials or draws from a generator that is not seeded"
)
SIMULATES = "uses the true simulator: it steps the environment, or a copy, during the episode"
READS_TRUTH = "reads the truth: it takes a function from the environment's scenario"
_GRAVER = ("", TRAINS, POOLS, VARIES, SIMULATES, READS_TRUTH)


def gravest(caveats: Iterable[str]) -> str:
    return str(max(caveats, key=_GRAVER.index, default=""))


def caveat_of(result: Result) -> str:
    return gravest(result.get(CAVEAT, ()))


def with_caveats(
    table: pd.DataFrame, caveats: Mapping[str, str], *, short: bool = False
) -> pd.DataFrame:
    """With a column for the caveats of each row's agents, if any agent has one."""
    if not caveats:
        return table
    texts = {a: text.partition(":")[0] if short else text for a, text in caveats.items()}
    if "versus" not in table:
        return table.assign(**{CAVEAT: table["agent"].map(texts).fillna("")})
    pairs = zip(table["agent"], table["versus"], strict=True)
    cells = ["; ".join(f"{a} {texts[a]}" for a in pair if a in texts) for pair in pairs]
    return table.assign(**{CAVEAT: cells})
