"""From a log that a rule had set, through a pilot, to a verdict. The users are synthetic.

python benchmarks/pilot.py [--effect 1]

Each subscription has its own rate, and the dearer ones complain less. The log is the same whatever
the rate's true effect is, so only the pilot can tell.
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from printing import show

import cora_train
from cora_agents import Allocator

RATES = {"basic": 2.0, "plus": 4.0, "pro": 6.0}


def loop(folder, effect, users=8000, pilot=0.2):
    """The fit of the old log, the audit, and the fit of the pilot's log."""
    rng = np.random.default_rng(0)

    def complains(plan, rate):
        return rng.random() < 1 / (
            1 + np.exp(0.3 * RATES[plan] - 1 + effect * (rate - RATES[plan]))
        )

    plans = rng.choice(list(RATES), 600).tolist()
    old = pd.DataFrame({"plan": plans, "rate": [RATES[plan] for plan in plans]})
    old["stalled"] = list(map(complains, old.plan, old.rate))
    resources = {"rate": {"sets": "rate", "budget": 4, "levels": list(RATES.values())}}
    keys = {"features": ["plan", "rate"], "complaint": "stalled", "resources": resources}
    before = cora_train.fit(old, **keys, out=folder / "old")
    options = {"agent": "ooqra", "journal": folder / "live.db", "holdout": 0.1, "pilot": pilot}
    with Allocator.from_scenario(before.path, **options) as live:
        for plan in rng.choice(list(RATES), users).tolist():
            amounts, ticket = live.allocate({"plan": plan})
            live.feedback(ticket, complains(plan, amounts[0]))
    audit = cora_train.audit(folder / "live.db", out=folder / "audit")
    return before, audit, cora_train.fit(folder / "audit/pilot.toml")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--effect", type=float, default=1.0, help="on the logit, for a unit of rate"
    )
    with tempfile.TemporaryDirectory() as temporary:
        before, audit, after = loop(Path(temporary), parser.parse_args().effect)
    print(before, audit.table.to_string(index=False), *audit.findings, after, "", sep="\n\n")
    gain = "{gain:.3f} ({gain_low:.3f} to {gain_high:.3f})".format(**audit.gains.iloc[0])
    steps = {
        "Verdict on the old log": f"`{before.verdicts['rate']}`",
        f"Audited gain after {audit.table.users.sum():,} users": gain,
        "Verdict on the pilot's log": f"`{after.verdicts['rate']}`",
    }
    show("pilot", [{"Step": step, "Result": result} for step, result in steps.items()])
