"""An allocator's state, for a health check."""

import time
from typing import Any

import numpy as np

from cora_agents.live.granting import GROUPS, SHADOW
from cora_agents.live.settings import Setup
from cora_agents.live.store import Recent, Store


def status(store: Store) -> dict[str, Any]:
    setup, account, recent = store.model.setup, store.account().copy(), store.recent()
    times, now = store.maintenance_times(), time.time()
    account.advance(now)
    refit_age, checkpoint_age = (now - at if at else None for at in times)
    groups = {group: [each for each in recent if each[0] == group] for group in GROUPS}
    return {
        **{name: getattr(account, name) for name in ("users", "filled", "holdout", "pilot")},
        "spent": account.spent.tolist(),
        "budget": account.budget.tolist(),
        "credit": account.credit().tolist(),
        "quota_left": account.meter and account.meter.left.tolist(),
        "recent": _summary(setup, [each for each in recent if each[0] != SHADOW]),
        "groups": {group: _summary(setup, own) for group, own in groups.items() if own},
        "refit_age": refit_age,
        "checkpoint_age": checkpoint_age,
    }


def _summary(setup: Setup, decisions: list[Recent]) -> dict[str, Any]:
    if not decisions:
        return {"users": 0, "spend": None, "answer_rate": None}
    _, choices, answered = zip(*decisions, strict=True)
    spend = setup.problem.menu.price(np.array(choices)).mean(axis=0).tolist()
    return {"users": len(decisions), "spend": spend, "answer_rate": float(np.mean(answered))}
