"""The tables and the learning curves of docs/rl.md.

    python benchmarks/rl.py [--out results/rl] [--workers N] [--scheduler ADDRESS] [PART ...]

The parts are `table`, `ablation`, `plain` and `staying`; all by default. Stopped, it resumes.
"""

import time
from pathlib import Path

import click
import gymnasium as gym
import numpy as np
import pandas as pd
from stable_baselines3 import PPO

import cora_train
from cora_agents.trained.sb3_model import one_thread
from cora_train.cli import common
from cora_train.compare import stats
from cora_train.compare.scores import with_margin
from cora_train.reports.figures import BOUND_STYLE, COLORS, figure
from cora_train.reports.tables import write_csv
from cora_train.rl.vec_env import SB3VecEnv

WORLDS = {
    "gaussian": {"env": "CORA-v0", "budget": 10},
    "hetero": {"env": "CORA-Hetero-v0", "budget": 20},
    "youtube": {"env": "CORA-YouTube-v0", "budget": 0.5},
}
OTHERS = ("ppo-lagrangian", "a2c", "sac", "td3")
CHANGES = {
    "nothing": {},
    "continuous only": {"gates": False},
    "no leave-one-out": {"twins": 1},
    "constant noise": {"noise": [0.5, 0.5]},
    "discount 0.9": {"gamma": 0.9, "twins": 1},
}
TRIALS = 100
STAYING_TRIALS = 16
# The steps of plain PPO that take under a minute of one core.
STAYING = {"CORA-Video-v0": 30 * 2048, "CORA-Tasks-v0": 10 * 2048, "CORA-Churn-v0": 30 * 2048}


def scores(world, agents, runner):
    return cora_train.evaluate(agents, **WORLDS[world], trials=TRIALS, **runner).table


def summary(world, label, rows):
    """A row of text. Several runs give an interval over their seeds; one, over the trials."""
    first = rows.iloc[0]
    rate, gap = (first.complaint_rate, first.ci_high), (first.gap_closed, first.gap_high)
    if len(rows) > 1:
        rate, gap = stats.mean(rows.complaint_rate)[::2], stats.mean(rows.gap_closed)[::2]
    return {
        "scenario": world,
        "agent": label,
        "complaint rate": with_margin(*rate, "{:.4f}"),
        "gap closed": with_margin(*np.multiply(100, gap), "{:.1f}", "%"),
        "spend": first.spend if isinstance(first.spend, str) else f"{rows.spend.mean():.3f}",
        "samples": f"{rows.samples.mean():,.0f}",
    }


def runs(folder, world, algorithm, runner, seeds=5, **keywords):
    cora_train.train(
        algorithm, **WORLDS[world], out=folder, seeds=seeds, resume=True, **runner, **keywords
    )
    return sorted(folder.glob("seed-*"))


def table(out, runner):
    """The default recipes, over five seeds, beside the handcrafted agents."""
    curves = {}
    for world in WORLDS:
        references = scores(world, ["uniform", "ooqra", "oracle"], runner).set_index("agent")
        for name in references.index:
            yield summary(world, name, references.loc[[name]])
        curves[world] = references.gap_closed["ooqra"], {}
        for algorithm in ("ppo", *OTHERS) if world == "gaussian" else ("ppo",):
            folders = runs(out / f"{world}-{algorithm}", world, algorithm, runner)
            curves[world][1][algorithm] = [pd.read_csv(run / "curve.csv") for run in folders]
            yield summary(world, algorithm, scores(world, folders, runner))
    plot(curves, out / "rl-curves.png")


def ablation(out, runner):
    """Short PPO runs over three seeds, each with one part of the recipe taken away."""
    variants = {name: {"recipe": change} for name, change in CHANGES.items()}
    variants["warm start"] = {"recipe": {}, "warm_start": "ooqra"}
    for world in ("gaussian", "youtube"):
        for name, variant in variants.items():
            folder = out / "ablation" / f"{world}-{name.replace(' ', '-')}"
            keywords = variant | {"recipe": variant["recipe"] | {"checkpoints": 2}}
            folders = runs(folder, world, "ppo", runner, 3, steps=1_000_000, **keywords)
            yield summary(world, name, scores(world, folders, runner))


def plain(out, runner):
    """PPO on the environment's own spaces and reward, over three seeds."""
    for world in ("gaussian", "youtube"):
        files = [out / "plain" / f"{world}-{seed}.zip" for seed in range(3)]
        for seed, file in enumerate(files):
            if not file.exists():
                file.parent.mkdir(parents=True, exist_ok=True)
                plain_ppo(world, 1_000_000, seed).save(file)
        yield summary(world, "plain PPO", scores(world, files, runner))


def plain_ppo(world, steps, seed):
    keywords = dict(WORLDS[world])
    env = SB3VecEnv(gym.make_vec(keywords.pop("env"), 64, **keywords))
    model = PPO("MlpPolicy", env, n_steps=128, batch_size=1024, gamma=0.9, seed=seed, device="cpu")
    env.seed((1 + seed) << 64)  # Far from the evaluation's seeds.
    with one_thread():
        return model.learn(steps)


def staying(out, runner):
    """One run of the recipe for users who stay, and one of PPO with all of SB3's defaults."""
    for env_id, plain_steps in STAYING.items():
        folder, file = out / "staying" / env_id, out / "staying" / f"{env_id}-plain.zip"
        start = time.process_time()
        cora_train.train("ppo", env_id, out=folder, resume=True)
        middle = time.process_time()
        if not file.exists():
            model = PPO("MlpPolicy", gym.make(env_id), seed=0, device="cpu")
            model.get_env().seed(1 << 64)  # Far from the evaluation's seeds.
            with one_thread():
                model.learn(plain_steps).save(file)
        seconds = {"ppo": middle - start, "plain PPO": time.process_time() - middle}
        rows = cora_train.evaluate([folder, file], env_id, trials=STAYING_TRIALS, **runner).table
        for i, (name, taken) in enumerate(seconds.items()):
            yield summary(env_id, name, rows.iloc[[i]]) | {"seconds in this call": f"{taken:.0f}"}


def plot(curves, path):
    with figure(path, (9, 3.2), ncols=len(curves), sharex=True, sharey=True) as axes:
        for ax, (world, (ooqra, algorithms)) in zip(axes, curves.items(), strict=True):
            for color, (name, seeds) in zip(COLORS, algorithms.items(), strict=False):
                steps, gaps = seeds[0].steps[1:], 100 * np.array([s.gap_closed[1:] for s in seeds])
                ax.plot(steps, gaps.mean(axis=0), color=color, label=name)
                ax.fill_between(steps, gaps.min(0), gaps.max(0), color=color, alpha=0.2, lw=0)
            ax.axhline(100 * ooqra, color="0.4", linestyle=":", label="OOQRA")
            ax.axhline(100, label="bound", **BOUND_STYLE)
            title = "{env}, budget {budget}".format(**WORLDS[world])
            ax.set(xscale="log", xlabel="training steps", title=title)
        axes[0].set_ylabel("gap closed (%)")
        axes[1].legend(*axes[0].get_legend_handles_labels(), loc="lower center", ncols=2)


PARTS = {part.__name__: part for part in (table, ablation, plain, staying)}


@click.command(help=__doc__)
@click.argument("parts", nargs=-1, type=click.Choice(list(PARTS)))
@click.option("--out", default="results/rl", type=click.Path(path_type=Path))
@common.runner_options
def main(parts, out, **runner):
    for name in parts or PARTS:
        rows = pd.DataFrame(PARTS[name](out, runner))
        write_csv(out / f"{name}.csv", rows)
        common.print_table(rows)


if __name__ == "__main__":
    main()
