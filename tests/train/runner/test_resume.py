import subprocess

import psutil
import pytest

# Its later trials wait while the file `hold` exists, so the kill always comes in mid-run.
AGENT = """
import pathlib, time
import numpy as np

class Slow:
    batched = False

    def __init__(self, env, seed):
        while seed >= 8 and pathlib.Path("hold").exists():
            pathlib.Path(f"waiting-{seed}").touch()
            time.sleep(0.05)
        self.rng = np.random.default_rng(seed)

    def reset(self, info): pass
    def observe(self, info): pass
    def act(self, obs): return self.rng.uniform(-1, 1, 1)
"""
SMALL = ["compare", "--env", "CORA-YouTube-v0", "--horizon", "20", "--trials", "16"]


def alive(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


@pytest.mark.slow
def test_a_killed_comparison_leaves_no_worker_and_goes_on(cora, cora_program, tmp_path, wait_for):
    (tmp_path / "slow_agent.py").write_text(AGENT)
    (tmp_path / "hold").touch()
    command, pieces = [*SMALL, "--agents", "slow_agent:Slow"], tmp_path / "killed" / "pieces"
    with subprocess.Popen([*cora_program, *command, "--out", "killed", "--workers", "2"]) as run:
        try:
            wait_for(lambda: len(list(tmp_path.glob("waiting-*"))) == 2)
            # The bound, the replayed trial, none and two batches.
            wait_for(lambda: len(list(pieces.glob("*.npz"))) == 5)
            children = psutil.Process(run.pid).children(recursive=True)
        finally:
            run.kill()
    assert len(children) >= 2
    wait_for(lambda: not any(map(alive, children)))
    assert not (tmp_path / "killed" / "results.csv").exists()

    (tmp_path / "hold").unlink()
    damaged, *finished = sorted(pieces.glob("*.npz"), key=lambda path: -path.stat().st_mtime_ns)
    damaged.write_bytes(damaged.read_bytes()[:100])
    stamps = [path.stat().st_mtime_ns for path in finished]
    for out in ("killed", "whole"):
        assert cora(*command, "--out", out, "--workers", 1).returncode == 0
    assert [path.stat().st_mtime_ns for path in finished] == stamps
    for name in ("results.csv", "trials.csv", f"pieces/{damaged.name}"):
        assert (tmp_path / "killed" / name).read_bytes() == (tmp_path / "whole" / name).read_bytes()


def test_a_folder_with_other_settings_is_refused_and_untouched(cora, tmp_path):
    command = [*SMALL, "--agents", "uniform", "--workers", 1, "--out", "out"]
    assert cora(*command).returncode == 0
    before = {path: path.read_bytes() for path in tmp_path.rglob("*.*")}
    refused = cora(*command, "--seed", 5)
    assert refused.returncode == 1
    assert "seed was 0, now 5" in refused.stderr
    assert {path: path.read_bytes() for path in tmp_path.rglob("*.*")} == before
