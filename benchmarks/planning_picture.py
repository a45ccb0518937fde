"""The README's picture of a myopic agent and a planner.

python benchmarks/planning_picture.py docs/images/planning.png
"""

import sys
from pathlib import Path

import gymnasium as gym
import numpy as np

import cora_agents
from cora_train.reports.figures import COLORS, figure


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


if __name__ == "__main__":
    picture(Path(sys.argv[1]))
