"""Training runs, a benchmark's folder and an archive, as a release left them."""

import json
import shutil
from pathlib import Path

import pandas as pd
import pytest

import cora_train
from cora_agents import Allocator

HERE = Path(__file__).parent
pytestmark = pytest.mark.slow


@pytest.mark.parametrize(
    "name", ["format-2-run/ppo", "release-0.3/runs/video", "release-0.3/runs/tasks"]
)
def test_an_unfinished_run_goes_on_and_its_policy_plays(name, tmp_path):
    """Each was stopped after the first of its two rounds."""
    run = shutil.copytree(HERE / name, tmp_path / "run")
    env = json.loads((run / "settings.json").read_text())["settings"]["env"]
    played = cora_train.evaluate([run / "last.npz"], env, horizon=20, trials=2, workers=1)
    before = pd.read_csv(run / "curve.csv")
    assert played.table["samples"].item() == before["samples"].iloc[-1] > 0
    cora_train.train(out=run, resume=True)
    after = pd.read_csv(run / "curve.csv")
    assert after["steps"].tolist() == [0, 1024, 2048]
    pd.testing.assert_frame_equal(after[:2], before)


def test_a_benchmarks_folder_keeps_its_results_and_gives_them_again(tmp_path):
    stored = HERE / "release-0.3/bench"
    out = shutil.copytree(stored, tmp_path / "bench")
    result = cora_train.bench("uniform", worlds="video-cold", trials=2, workers=1, out=out)
    old = pd.read_csv(stored / "bench.csv")
    assert result.table["gap_closed"].item() == pytest.approx(old["gap_closed"].item(), abs=1e-4)
    assert (stored / "bench.csv").read_bytes() in [f.read_bytes() for f in out.rglob("bench.csv")]


def test_a_journal_and_its_archive_hold_every_user(tmp_path):
    """60 visits of 20 users, each with a request id and an answer. The first 40 are archived."""
    files = [shutil.copy(HERE / "release-0.3" / n, tmp_path) for n in ("live.db", "archive.db")]
    totals = cora_train.audit(files).table[["users", "answers", "distinct_users"]].sum()
    assert totals.tolist() == [60, 60, 20]
    with Allocator.load(files[0]) as live:
        spent = live.spent.copy()
        live.allocate([0.0], request_id=59)
        assert (live.users, live.spent) == (60, spent)
