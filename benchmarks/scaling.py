"""How the time and memory of a comparison grow with the trials, the horizon and the users.

    python benchmarks/scaling.py

Each row runs `evaluate` in a new process, on one core. It includes the bound and the agent `none`.
"""

import subprocess
import sys

from printing import show

PROGRAM = """
import resource, time
from cora_train import evaluate
evaluate("{agent}", "{env}", trials=2, horizon=100, workers=1)  # Loads the kernels.
start = time.process_time()
evaluate("{agent}", "{env}", workers=1, **{sizes})
print(time.process_time() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024)
"""
SIZES = [
    ("CORA-v0", "ooqra", {"trials": 1000}),
    ("CORA-v0", "ooqra", {"trials": 10_000}),
    ("CORA-v0", "ooqra", {"trials": 1000, "horizon": 60_000}),
    ("CORA-v0", "adaptive", {"trials": 2}),
    ("CORA-v0", "adaptive", {"trials": 2, "horizon": 60_000}),
    ("CORA-Video-v0", "adaptive", {"trials": 1}),
    ("CORA-Video-v0", "adaptive", {"trials": 1, "horizon": 20_000}),
    ("CORA-Video-v0", "adaptive", {"trials": 1, "users": 80}),
]


def row(env, agent, sizes):
    program = PROGRAM.format(env=env, agent=agent, sizes=sizes)
    seconds, peak = map(float, subprocess.check_output([sys.executable, "-c", program]).split())
    return {
        "Id": f"`{env}`",
        "Agent": f"`{agent}`",
        "Size": ", ".join(f"{key} {value:,}" for key, value in sizes.items()),
        "Processor seconds": f"{seconds:.1f}",
        "Peak MB": f"{peak:.0f}",
    }


if __name__ == "__main__":
    show("scaling", [row(*each) for each in SIZES])
