"""Each agent's colour and marker, which are the same in every picture."""

import zlib
from collections.abc import Iterable
from typing import NamedTuple

from cora_train.reports.figures import COLORS


class Style(NamedTuple):
    color: str
    marker: str


_KNOWN = {
    # The baselines, which learn nothing, are grey.
    "none": Style("#DDDDDD", "x"),
    "random": Style("#BBBBBB", "+"),
    "uniform": Style("#888888", "s"),
    "adaptive": Style(COLORS[0], "o"),
    "ppo": Style(COLORS[1], "D"),
    "ooqra": Style(COLORS[2], "^"),
    "roqra": Style(COLORS[3], "v"),
    "dualhet": Style(COLORS[4], "<"),
    "dualhet-batch": Style("#DDCC77", ">"),
    "ppo-online": Style(COLORS[5], "d"),
    "plain-ppo": Style("#882255", "p"),
    "oracle": Style("#8C6D31", "*"),
}
_OTHERS = [
    Style(*pair)
    for pair in zip(
        ["#332288", "#AA4499", "#999933", "#44AA99", "#CC3311", "#117733", "#661100", "#EE99AA"],
        "PXhH8so^",
        strict=True,
    )
]


def styles(labels: Iterable[str]) -> dict[str, Style]:
    """Any other agent's follows from its label, unless that one is taken in this picture."""
    found = dict[str, Style]()
    for label in sorted(set(labels)):
        first = zlib.crc32(label.encode(errors="replace")) % len(_OTHERS)
        choices = _OTHERS[first:] + _OTHERS[:first]
        free = next((each for each in choices if each not in found.values()), choices[0])
        found[label] = _KNOWN.get(label, free)
    return found
