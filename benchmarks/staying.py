"""The figures of the worlds in which users stay.

python benchmarks/staying.py scores [--traces FOLDER]
python benchmarks/staying.py speed
python benchmarks/staying.py picture docs/images/planning.png
"""

import argparse
import statistics
import subprocess
import sys
import time
from pathlib import Path

import gymnasium as gym
import numpy as np

import cora_agents
import cora_train
from cora_train.compare.scores import with_margin
from cora_train.reports.figures import COLORS, figure

EVERYWHERE = ["uniform", "dualhet", "ooqra", "roqra", "oracle(myopic=True)", "adaptive", "oracle"]
FOR_BUFFERS = ["buffer-threshold", "edf", "max-weight"]
WORLDS = {
    "Video": ("CORA-Video-v0", FOR_BUFFERS),
    "Tasks": ("CORA-Tasks-v0", ["all-local", "all-offloaded", "edf", "max-weight"]),
    "Churn": ("CORA-Churn-v0", []),
}
METRICS = ["stall_time", "buffer", "dropped_tasks", "delay", "energy", "goodwill", "underserved"]
SEEDS = {"seed": 100, "trials": 32}
TRIALS = 1024
ONE_RUN = """
import resource, time
from cora_train.compare.agent_spec import agent_spec
from cora_train.compare.trials import play
from cora_train.compare.world_spec import world
def seconds(**keywords):
    spec, start = world("{env}", **keywords), time.process_time()
    play(spec, agent_spec("{agent}"), range({trials}))
    return time.process_time() - start
seconds(**{keywords} | {{"horizon": 400}})  # Loads the kernels.
print(seconds(**{keywords}), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024)
"""
SIZES = [
    ("CORA-v0", "adaptive", 1, {}),
    *((env, "adaptive", 1, {}) for env, _ in WORLDS.values()),
    ("CORA-Video-v0", "adaptive", 1, {"horizon": 20_000}),
    ("CORA-Video-v0", "adaptive", 1, {"users": 80}),
    ("CORA-Video-v0", "random", 200, {}),
    ("CORA-Video-v0", "random", 200, {"horizon": 20_000}),
    ("CORA-Video-v0", "random", 200, {"users": 80}),
]


def scores(traces, workers):
    worlds = {name: (env, own, {}) for name, (env, own) in WORLDS.items()}
    if traces:
        worlds["Traces"] = "CORA-Video-v0", FOR_BUFFERS, {"traces": traces}
    for name, (env, own, keywords) in worlds.items():
        agents = ["none", *EVERYWHERE[:4], *own, *EVERYWHERE[4:]]
        table = cora_train.evaluate(agents, env, **SEEDS, workers=workers, **keywords).table
        metrics = [metric for metric in METRICS if metric in table]
        print(f"\n{name}: the bound is {table.bound[0]:.4f}\n")
        print("| Agent | Gap closed | Complaint rate |", *(f"`{x}` |" for x in metrics))
        for row in table.to_dict("records"):
            gap = with_margin(100 * row["gap_closed"], 100 * row["gap_high"], "{:.1f}")
            cells = (f"{row[column]:.3f} |" for column in ["complaint_rate", *metrics])
            print(f"| `{row['agent']}` | {gap} |", *cells, flush=True)


def episode_rate(env, users, steps):
    """Users a second, over whole episodes with their resets."""
    actions = [env.action_space.sample() for _ in range(16)]
    start = time.process_time()
    for step in range(steps):
        env.step(actions[step % len(actions)])
    return steps * TRIALS * users / (time.process_time() - start)


def speed(rounds=5):
    # These come first, since a process inherits the peak memory of the one that starts it.
    print("| World | Agent | Trials | With | Seconds | Peak MB |")
    for env, agent, trials, keywords in SIZES:
        program = ONE_RUN.format(env=env, agent=agent, trials=trials, keywords=keywords)
        took, peak = map(float, subprocess.check_output([sys.executable, "-c", program]).split())
        shown = ", ".join(f"{key}={value}" for key, value in keywords.items())
        print(f"| {env} | {agent} | {trials} | {shown} | {took:.1f} | {peak:.0f} |", flush=True)
    video, cartpole = (gym.make_vec(name, TRIALS) for name in ("CORA-Video-v0", "CartPole-v1"))
    video.reset(seed=0), cartpole.reset(seed=0)
    work = (video, video.problem.places, video.horizon + 1), (cartpole, 1, 10_000)
    rates = [[episode_rate(*each) for each in work] for _ in range(rounds + 1)][1:]
    ratios = [ours / theirs for ours, theirs in rates]
    print(
        f"{statistics.median(ours for ours, _ in rates):,.0f} user-slots a second, which is "
        f"{statistics.median(ratios):.2f} times CartPole ({min(ratios):.2f} to {max(ratios):.2f})"
    )


def picture(path, shown=slice(1000, 1150)):
    """The same viewers under an agent that looks one slot ahead, and under one that plans."""
    agents = {
        "oracle(myopic=True) knows the truth, and waits for a stall": ("oracle", {"myopic": True}),
        "adaptive learns to plan, and fills buffers while the channel is good": ("adaptive", {}),
    }
    with figure(path, (8.0, 4.6), nrows=2, sharex=True) as panels:
        for axes, (title, (name, keywords)) in zip(panels, agents.items(), strict=True):
            infos = played(name, keywords)
            stalls, given = infos["complaint"], infos["allocation"][..., 0]
            extent = shown.start - 0.5, shown.stop - 0.5, stalls.shape[1] + 0.5, 0.5
            image = axes.imshow(
                infos["buffer"][shown].T, "Blues", vmin=0, vmax=8, aspect="auto", extent=extent
            )
            for label, where, style in (
                ("extra airtime", given, {"marker": "^", "c": COLORS[4], "ec": "k", "lw": 0.3}),
                ("stall", stalls, {"marker": "x", "c": "darkred", "lw": 1}),
            ):
                slots, viewers = np.nonzero(where[shown])
                axes.scatter(shown.start + slots, 1 + viewers, s=12, label=label, **style)
            summary = f"stalls {stalls.mean():.1%} of the episode, on {given.sum():,.0f} shares"
            axes.set(title=f"{title}:\n{summary}", ylabel="viewer", yticks=range(1, 9))
            axes.grid(False)
        panels[1].set_xlabel("second")
        panels[1].figure.colorbar(image, ax=panels, label="seconds of video in hand", aspect=35)
        panels[1].legend(loc="upper right", bbox_to_anchor=(1, -0.13), ncols=2)


def played(name, keywords):
    env = gym.make("CORA-Video-v0")
    agent, (obs, info) = cora_agents.make(name, env, seed=0, **keywords), env.reset(seed=0)
    agent.reset(info)
    infos = []
    for _ in range(env.unwrapped.horizon):
        obs, *_, info = env.step(agent.act(obs))
        agent.observe(info)
        infos.append(info)
    return {key: np.array([info[key] for info in infos]) for key in info}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=["scores", "speed", "picture"])
    parser.add_argument("path", nargs="?", type=Path, default=Path("planning.png"))
    parser.add_argument("--traces")
    parser.add_argument("--workers", type=int)
    given = parser.parse_args()
    if given.what == "scores":
        scores(given.traces, given.workers)
    elif given.what == "speed":
        speed()
    else:
        picture(given.path)


if __name__ == "__main__":
    main()
