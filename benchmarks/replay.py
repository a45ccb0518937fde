"""Replays a measured table through a journal, and sets the audit beside the gain that is known.

python benchmarks/replay.py [SCENARIO] [--users 6000] [--seed 0] [--out DIR]

By default the scenario file is `tum-youtube/measured.toml` in the folder `CORA_DATA`.
Each answer is drawn from the user's own cell. So the true complaint probability of every decision
is known, and that of an equal share: a random mix of the levels just below and above the budget.
"""

import argparse
import os
import tempfile
from pathlib import Path

import numpy as np
from printing import show

import cora_train
from cora_agents import Allocator
from cora_gym.logs import load_scenario


def replay(path, journal, users, seed=0, agent="adaptive", out=None):
    """The audit, and the true gain. The table must have one resource."""
    world, rng = load_scenario(path), np.random.default_rng(seed)
    arrivals, (effect,), chances = world.users(rng, users), world.coefficients.T, []
    options = {"agent": agent, "seed": seed, "holdout": 0.1, "pilot": 0.05}
    with Allocator.from_scenario(path, journal=journal, **options) as live:
        for x in arrivals:
            amounts, ticket = live.allocate(x)
            chances.append(world.complaint(x + effect * amounts[0]))
            live.feedback(ticket, rng.random() < chances[-1])
    levels = world.levels[0]
    flat = [world.complaint(arrivals + effect * level).mean() for level in levels]
    result = cora_train.audit(journal, out=out)
    own = np.mean(chances, where=(result.log.group == "agent").to_numpy())
    return result, np.interp(world.budget[0], levels, flat) - own


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    tum = Path(os.environ.get("CORA_DATA", "."), "tum-youtube/measured.toml")
    parser.add_argument("path", nargs="?", default=tum, metavar="SCENARIO")
    parser.add_argument("--users", type=int, default=6000)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--out")
    with tempfile.TemporaryDirectory() as folder:
        result, known = replay(journal=Path(folder, "live.db"), **vars(parser.parse_args()))
    print(result.table.to_string(index=False), *result.findings, *result.warnings, sep="\n")
    gain = "{gain:.3f} ({gain_low:.3f} to {gain_high:.3f})".format(**result.gains.iloc[0])
    users = f"{result.table.users.sum():,}"
    show("replay", [{"Users": users, "True gain": f"{known:.3f}", "Audited gain": gain}])
