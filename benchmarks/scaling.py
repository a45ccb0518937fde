"""How time and memory grow with the horizon and the trials, and how long starting takes.

    python benchmarks/scaling.py

Each row runs in a new process, on one core.
"""

import subprocess
import sys
import time
from pathlib import Path

PROGRAM = """
import resource, time
from cora_train import evaluate
evaluate(["{agent}"], trials=2, horizon=100, workers=1)  # Loads the kernels.
start = time.process_time()
evaluate(["{agent}"], trials={trials}, horizon={horizon}, workers=1)
print(time.process_time() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024)
"""
SIZES = [
    ("ooqra", 1000, 6000),
    ("ooqra", 10_000, 6000),
    ("ooqra", 1000, 60_000),
    ("ooqra", 1, 6000),
    ("ooqra", 1, 1_000_000),
    ("adaptive", 8, 6000),
    ("adaptive", 2, 6000),
    ("adaptive", 2, 60_000),
]
STARTS = {
    "import gymnasium": [sys.executable, "-c", "import gymnasium"],
    "import cora_gym": [sys.executable, "-c", "import cora_gym"],
    "cora --help": [Path(sys.executable).with_name("cora"), "--help"],
    "make and reset": [
        sys.executable,
        "-c",
        "import gymnasium as g; g.make('cora_gym:CORA-v0').reset()",
    ],
}


def seconds(command):
    start = time.perf_counter()
    subprocess.run(command, check=True, capture_output=True)
    return time.perf_counter() - start


def main():
    print("| Agent | Trials | Horizon | Seconds | Peak MB |\n| --- | ---: | ---: | ---: | ---: |")
    for agent, trials, horizon in SIZES:
        program = PROGRAM.format(agent=agent, trials=trials, horizon=horizon)
        took, peak = map(float, subprocess.check_output([sys.executable, "-c", program]).split())
        print(f"| {agent} | {trials:,} | {horizon:,} | {took:.1f} | {peak:.0f} |", flush=True)
    for name, command in STARTS.items():
        print(f"{name}: {min(seconds(command) for _ in range(5)):.2f} s")


if __name__ == "__main__":
    main()
