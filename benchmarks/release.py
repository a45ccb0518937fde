"""The waits of today's code beside those of a release, in turns and in new processes.

    python benchmarks/release.py [--rounds 3] [--release COMMIT] [ROW ...]

It needs a git clone. A ROW is any part of a row's name. Each side has its own kernel cache, which
is empty when a round of first uses begins, and which the other rows find filled.
"""

import argparse
import io
import os
import re
import statistics
import subprocess
import sys
import tarfile
import tempfile
import time
from pathlib import Path

ROOT = Path(__file__).parents[1]
README = re.search(r"```python\n(.*?)```", (ROOT / "README.md").read_text("utf-8"), re.DOTALL)[1]
assert '"ooqra"' in README
TOOLS = """
import time, numpy as np, gymnasium as gym, cora_gym, cora_agents
def wide(size):
    return cora_gym.Scenario(
        users=lambda rng, n: rng.normal(size=(n, size)),
        complaint=lambda x: 0.5 - 0.5 * np.tanh(2 * x[:, 0] + x[:, 1] - x[:, 2] ** 2 / 2),
        coefficients=np.eye(size, 1), caps=[4.0], budget=[0.25], horizon=6000, history=600,
    )
def play(name, trials=0, slots=6000, mode=None, **keywords):
    keywords |= {"id": "CORA-v0", "render_mode": mode}
    env = gym.make_vec(num_envs=trials, **keywords) if trials else gym.make(**keywords)
    agent = name and cora_agents.make(name, env, seed=0)
    obs, info = env.reset(seed=0)
    action = env.action_space.sample()
    agent and agent.reset(info)
    for _ in range(slots):
        obs, *_, info = env.step(agent.act(obs) if agent else action)
        agent and agent.observe(info)
        mode and env.render()
"""


def whole(program, before=""):
    """A whole process, with an empty cache, or with what another process has left in it."""

    def seconds(run):
        with tempfile.TemporaryDirectory() as cache:
            if before:
                run(before, cache)
            start = time.perf_counter()
            run(program, cache)
            return time.perf_counter() - start

    return seconds


def part(work, before, fresh=False):
    """Only `work`, in a process that has done `before`."""
    program = (
        f"{TOOLS}{before}\nstart = time.perf_counter()\n{work}\nprint(time.perf_counter() - start)"
    )

    def seconds(run):
        with tempfile.TemporaryDirectory() as cache:
            return float(run(program, cache if fresh else None))

    return seconds


def warm(call, slots):
    """Both sides first play the same call, for long enough to have compiled their kernels."""
    compile_all = f"play({call}, slots={slots})\nplay('ooqra', 512)"
    return part(f"play({call})", compile_all)


def after_readme(call):
    """OOQRA, in a process that began with an empty cache and has run the README's loop."""
    return part(f"play('ooqra', {call})", README, fresh=True)


ROWS = {
    "The README's loop": whole(README),
    "The first decision of adaptive": whole(TOOLS + "play('adaptive', slots=1)"),
    "The first trial of adaptive": whole(TOOLS + "play('adaptive')"),
    "New features: the first step": after_readme("scenario=wide(5), slots=1"),
    **{f"New features: an episode with {D}": after_readme(f"scenario=wide({D})") for D in (5, 30)},
    "New features: with 5, in a new process": whole(
        TOOLS + "play('ooqra', scenario=wide(5))", README
    ),
    **{f"adaptive, warm, {n} at once": warm(f"'adaptive', {n}", 6000 // n) for n in (1, 4, 16)},
    **{
        f"adaptive, warm, {size} features": warm(f"'adaptive', scenario=wide({size})", 20)
        for size in (60, 100)
    },
    "100 frames": part("play(None, 0, 100, 'rgb_array')", "play(None, 0, 2, 'rgb_array')"),
    "60,000 single steps": part("for _ in range(10): play(None)", "for _ in range(5): play(None)"),
    "An episode of 1,024 trials": warm("None, 1024", 6000),
    "The same with OOQRA": warm("'ooqra', 1024", 6000),
}


def runner(code, kept_cache):
    def run(program, cache):
        environment = os.environ | {
            "PYTHONPATH": os.pathsep.join(
                str(code / folder) for folder in (".", "agents", "train")
            ),
            "NUMBA_CACHE_DIR": cache or str(kept_cache),
            "CORA_PROGRESS": "0",
        }
        return subprocess.check_output([sys.executable, "-c", program], env=environment, cwd=code)

    return run


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", nargs="*", default=[""])
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--release", default="b478801", help="The default is release 0.1.")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        archive = subprocess.check_output(["git", "archive", options.release], cwd=ROOT)
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(folder / "release", filter="data")
        sides = runner(folder / "release", folder / "old"), runner(ROOT, folder / "new")
        for run in sides:  # So that neither side is timed while Python writes its bytecode.
            run(TOOLS, None)
        print("| Work | The release, s | Now, s | Times as fast | Range |")
        print("| --- | ---: | ---: | ---: | ---: |")
        for label, row in ROWS.items():
            if any(wanted in label for wanted in options.rows):
                pairs = [[row(run) for run in sides] for _ in range(options.rounds)]
                old, new = map(statistics.median, zip(*pairs, strict=True))
                ratios = [before / now for before, now in pairs]
                cells = f"{old:.3g} | {new:.3g} | {statistics.median(ratios):.3g}"
                print(f"| {label} | {cells} | {min(ratios):.3g} to {max(ratios):.3g} |", flush=True)


if __name__ == "__main__":
    main()
