"""How long users wait, in processor seconds.

    python benchmarks/waits.py

Each row is a whole process, run twice: first with no compiled kernels, and then with those that the
first run has kept.
"""

import os
import re
import resource
import subprocess
import sys
import tempfile
from pathlib import Path

from printing import show

README = (Path(__file__).parents[1] / "README.md").read_text("utf-8")
LOOP = re.search(r"```python\n(.*?)```", README, re.DOTALL)[1]
COMPARISON = re.search(r"^cora (compare .*adaptive.*)", README, re.MULTILINE)[1]
COMMAND = "import cora_train.cli; cora_train.cli.main({!r}.split())".format
BOUND = "import cora_agents, gymnasium; cora_agents.lower_bound(gymnasium.make({!r}))".format
assert '"ooqra"' in LOOP
PROGRAMS = {
    "`import cora_gym`": "import cora_gym",
    "The README's episode of `ooqra`": LOOP,
    "The same with `adaptive`": LOOP.replace('"ooqra"', '"adaptive"'),
    "The README's comparison, with 96 trials of `adaptive`": COMMAND(f"{COMPARISON} --workers 1"),
    **{
        f"The bound of `{name}`": BOUND(name)
        for name in ("CORA-v0", "CORA-Edge-v0", "CORA-Video-v0", "CORA-Tasks-v0")
    },
}


def seconds(program, cache):
    def so_far():
        usage = resource.getrusage(resource.RUSAGE_CHILDREN)
        return usage.ru_utime + usage.ru_stime

    environment, before = os.environ | {"NUMBA_CACHE_DIR": cache, "CORA_PROGRESS": "0"}, so_far()
    with tempfile.TemporaryDirectory() as folder:
        subprocess.check_output([sys.executable, "-c", program], env=environment, cwd=folder)
    return f"{so_far() - before:.1f}"


def row(label, program):
    with tempfile.TemporaryDirectory() as cache:
        first, later = seconds(program, cache), seconds(program, cache)
    return {"Work": label, "First time, s": first, "Later, s": later}


if __name__ == "__main__":
    show("waits", [row(*each) for each in PROGRAMS.items()])
