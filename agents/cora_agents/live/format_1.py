"""From format 1 of an allocator's file to format 2. The names and sizes here are frozen."""

from typing import Any

import numpy as np

from cora_gym.utils.checks import Array


def migrate(old: dict[str, Any]) -> dict[str, dict[str, Any]]:
    facts, books, size = old["facts"], old["books"], len(old["site"]["lower"])
    return {
        "settings": {
            "agent": facts["name"],
            "seed": facts["seed"],
            "max_pending": facts["max_pending"],
            "overdraft": books["overdraft"],
        },
        "account": {"users": facts["users"], "queue": books["queue"], "spent": books["spent"]},
        "tickets": {
            "expired": facts["expired"],
            "numbers": old["tickets"],
            "points": old["points"].reshape(len(old["tickets"]), size),
        },
        "site": old["site"],
        "problem": old["problem"],
        "agent": _adaptive(old["state"], size) if facts["name"] == "adaptive" else old["state"],
    }


def _adaptive(state: dict[str, Array], size: int) -> dict[str, Array]:
    old = {name: array[0] for name, array in state.items() if array.ndim}
    count, ring = int(old["counts"]), old["answers"]
    answers = ring[np.arange(max(count - len(ring), 0), count) % len(ring)]
    schedule = "seeds", "surprise", "fits", "since", "fitted", "due"
    return {
        "answers.center": old["center"],
        "answers.spread": old["spread"],
        "answers.standardised_features": answers[:, :size],
        "answers.values": answers[:, size],
        "answers.weights": answers[:, size + 1],
        "answers.count": old["counts"],
        "users.count": old["users"],
        "users.summed_moves": old["helps"],
        "users.standardised_at_caps": old["hopes"][: old["users"]],
        "prices.log_prices": old["log_prices"],
        "prices.clocks": old["clocks"],
        "prices.slot": state["slot"],
        **{f"refits.{name}": old[name] for name in schedule},
        **(_members(old, size) if old["fits"] else {}),
    }


def _members(old: dict[str, Array], size: int) -> dict[str, Array]:
    """Format 1 knew its members by position, and padded the first nine to one length.

    The other three have no counterpart, so a file in which they had weight is fitted again.
    """
    line = size + 1
    lengths = {
        "logistic-1x1": line,
        "every-need-4x1": 4 * line,
        "any-way-1x3": 3 * line,
        "segments-3x2": 6 * line,
        "gentle-network-0x7": 7 * line + 7,
        "sharp-network-0x8": 8 * line + 8,
        "quadratic-0x0": line * (line + 1) // 2,
        "curves-4x0": line + 12 * size,
        "stairs-4x0": line + 12 * size,
    }
    parameters = {
        key: row[: 2 + length if key == "logistic-1x1" or 2 + length <= 300 else 0]
        for (key, length), row in zip(lengths.items(), old["theta"], strict=True)
    }
    weights = np.column_stack([old["losses"], old["votes"]])[: len(parameters)]
    cache: dict[str, Array] = {}
    for (key, values), own in zip(parameters.items(), weights, strict=True):
        cache |= {f"members.{key}.parameters": values, f"members.{key}.weights": own}
    return cache
