"""`Levels.grant`, compiled, for a large batch of users who have the same levels of one resource."""

from cora_gym.utils.checks import Array
from cora_gym.utils.jit import inline, non_allocating

Floats = tuple[float, ...]  # Their number is then a constant, and loops over them have no branch.


@non_allocating
def grant(
    levels: Floats, edges: Floats, present: Array, asked: Array, room: Array, granted: Array
) -> None:
    """`room` is (N,), and the others (N, S). `edges` are the least that gets each level."""
    lowest, places = levels[0], asked.shape[1]
    for n in range(len(asked)):
        total, floors = 0.0, 0.0
        for s in range(places):
            granted[n, s] = _level(levels, edges, asked[n, s]) * present[n, s]
            total, floors = total + granted[n, s], floors + lowest * present[n, s]
        if total <= room[n]:
            continue
        share = max(room[n] - floors, 0.0) / (total - floors) if total > floors else 0.0
        total = 0.0
        for s in range(places):
            cut = lowest + (granted[n, s] - lowest) * share
            total += _level(levels, levels, cut) * present[n, s]
        for s in range(places):  # Rounding has left some over, so some can have their level back.
            whole = granted[n, s]
            cut = _level(levels, levels, lowest + (whole - lowest) * share) * present[n, s]
            fits = total + whole - cut <= room[n]
            total, granted[n, s] = total + (whole - cut) * fits, whole if fits else cut


@inline
def _level(levels: Floats, edges: Floats, amount: float) -> float:
    level = levels[0]
    for i in range(len(levels)):
        level = levels[i] if edges[i] <= amount else level
    return float(level)
