"""The manual's scores of agents. Each part is one run of `cora bench`, and resumes if stopped.

    python benchmarks/leaderboard.py PART [--pictures FOLDER] [--workers N]

The parts `measured` and `staying` read the public data in the folder `CORA_DATA`.
"""

import argparse
import os
import shutil
from pathlib import Path

from printing import percent, show

import cora_train

DATA = Path(os.environ.get("CORA_DATA", "data"))
ALL = "uniform,dualhet,dualhet-batch,roqra,ooqra,adaptive,ppo,oracle"
SCHEDULERS = "buffer-threshold,edf,max-weight,oracle(myopic=True)"
MEASURED = {
    "tum-fitted": DATA / "tum-youtube/scenario.toml",
    "tum-measured": DATA / "tum-youtube/measured.toml",
    "edgebol": DATA / "edgebol/measured.toml",
    "edgebol-delay": {"scenario": DATA / "edgebol/delay.toml", "objective": "outcome"},
    "multi-cloud": DATA / "multi-cloud/measured.toml",
    "netflix": DATA / "netflix-ratings/measured.toml",
    "netflix-mean": {"scenario": DATA / "netflix-ratings/measured.toml", "objective": "rating"},
}
STAYING = {
    "video": {"env": "CORA-Video-v0"},
    "video-4g": {"env": "CORA-Video-v0", "traces": DATA / "ghent-4g"},
    "churn": {"env": "CORA-Churn-v0"},
}
# Where a part starts from another seed than 0, scores on the lower seeds led to a change of agent.
PARTS = {
    "suite-2": {
        "agents": "uniform,dualhet-batch,ooqra,adaptive,ppo,oracle",
        "suite": 2,
        "train_seeds": 5,
        "draw_agents": "uniform,ooqra,adaptive,ppo",
    },
    "suite-1": {"agents": ALL},
    "measured": {"agents": ALL, "scenarios": MEASURED, "worlds": [*MEASURED], "seed": 200},
    "staying": {
        "agents": f"uniform,ooqra,{SCHEDULERS},adaptive,ppo,oracle",
        "scenarios": STAYING,
        "worlds": [*STAYING],
        "seed": 100,
    },
    "schedulers": {
        "agents": f"all-local,all-offloaded,{SCHEDULERS}",
        "worlds": "tasks,video-cap,video-cold,video-hidden",
    },
    "algorithms": {
        "agents": "ppo-lagrangian,a2c,sac,td3",
        "worlds": "youtube-0.5",
        "train_seeds": 3,
    },
    "equal-terms": {
        "agents": "ppo-online,plain-ppo",
        "worlds": "gaussian-10,youtube-0.5,edge,rush-hours,features-30,short",
        "trials": 6,
    },
}
PICTURES = {"suite-2": {"leaderboard.png": "leaderboard.png", "curves.png": "answers-seen.png"}}


def summary(result):
    for row in result.summary.itertuples():
        yield {
            "Agent": f"`{row.agent}`",
            "Track": row.track,
            "Mean": percent(row.mean, row.mean_high),
            "Worst world": f"`{row.worst_world}`: {100 * row.worst:.1f}",
            "Answers learned from": f"{row.samples:,.0f}",
        }


def by_world(result):
    """An agent that cannot play a world, such as a scheduler where there is no queue, has n/a."""
    for world, rows in result.table.groupby("world", sort=False):
        yield {"World": f"`{world}`"} | {
            f"`{row.agent}`" + f" ({row.track})" * (row.track != "online"): percent(
                row.gap_closed, row.gap_high
            )
            for row in rows.itertuples()
        }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=PARTS)
    parser.add_argument("--pictures", type=Path, help="Copy the manual's pictures here.")
    parser.add_argument("--workers", type=int)
    options = parser.parse_args()
    part = options.part
    result = cora_train.bench(**PARTS[part], out=Path("results", part), workers=options.workers)
    if part.startswith("suite"):
        show(f"{part}-summary", summary(result))
    show(part, by_world(result))
    if options.pictures:
        for name, copy in PICTURES.get(part, {}).items():
            shutil.copy(result.folder / name, options.pictures / copy)


if __name__ == "__main__":
    main()
