import pickle
import shutil
import subprocess
import sys

import gymnasium as gym
import numpy as np
import pytest

from cora_gym import load_scenario
from cora_gym.logs import open_log
from cora_gym.logs.truth import boosting


@pytest.fixture
def stored(root, tmp_path, monkeypatch):
    """A scenario file, log and model of format 1, and an empty cache."""
    monkeypatch.setenv("CORA_CACHE", str(tmp_path / "cache"))
    return (
        shutil.copytree(root / "tests/stored/format-1/scenario", tmp_path / "old") / "scenario.toml"
    )


@pytest.fixture
def fits(monkeypatch):
    calls, fit_trees = [], boosting.fit_trees
    monkeypatch.setattr(boosting, "fit_trees", lambda *given: calls.append(1) or fit_trees(*given))
    return calls


def chances(path):
    return load_scenario(path).complaint(open_log(path).features)


@pytest.mark.filterwarnings("error")
def test_format_1_still_opens(stored, fits):
    found = load_scenario(stored).complaint([[1, 0, 1], [1, 0, 4.5], [0, 1, 8]])
    assert found == pytest.approx([0.857897, 0.15731, 0.002736], abs=1e-6)
    assert not fits


def test_a_fit_is_cached_and_repeats_exactly(stored, fits, tmp_path):
    stored.with_suffix(".model.npz").unlink()
    first = chances(stored)
    stored.write_text(stored.read_text().replace("budget = 1.0", "budget = 2.0"))
    np.testing.assert_array_equal(chances(stored), first)
    assert len(fits) == 1
    next((tmp_path / "cache").glob("*.npz")).write_bytes(b"PK\3\4")
    np.testing.assert_array_equal(chances(stored), first)
    assert len(fits) == 2


def test_a_cache_that_cannot_be_written_is_no_error(stored, monkeypatch):
    stored.with_suffix(".model.npz").unlink()
    monkeypatch.setenv("CORA_CACHE", str(stored / "below a file"))
    assert chances(stored).mean() == pytest.approx(open_log(stored).complaints.mean(), abs=0.01)


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("log.csv", b",no\n", b",yes\n", "other rows"),
        ("scenario.toml", b'"device", ', b"", "other rows"),
        ("scenario.toml", b"rate = 1.0", b"rate = -1.0", "other rows"),
        ("scenario.model.npz", b"value.npy", b"valve.npy", "cannot be read"),
    ],
)
def test_a_stale_model_is_never_used(stored, fits, name, old, new, message):
    path = stored.with_name(name)
    path.write_bytes(path.read_bytes().replace(old, new, 1))
    with pytest.warns(UserWarning, match=message):
        load_scenario(stored)
    assert len(fits) == 1


def test_a_newer_model_is_refused(stored):
    np.savez(stored.with_suffix(".model.npz"), format=4)
    with pytest.raises(ValueError, match="format 4; upgrade"):
        load_scenario(stored)


def test_a_scenario_pickles_without_its_files(stored):
    envs = [gym.make("CORA-v0", scenario=stored)]
    packed, rows = pickle.dumps(load_scenario(stored)), open_log(stored).features
    shutil.rmtree(stored.parent)
    envs.append(gym.make("CORA-v0", scenario=pickle.loads(packed)))
    for env in envs:
        env.reset(seed=0)
    for _ in range(20):
        one, other = (env.step(np.ones(env.action_space.shape, np.float32))[4] for env in envs)
        assert one["complaint_probability"] == other["complaint_probability"]
        assert (rows == one["features"]).all(axis=1).any()
        assert one["features_after"][0, 2] <= rows[:, 2].max()


@pytest.mark.slow
def test_of_workers_that_start_together_one_fits(stored):
    stored.with_suffix(".model.npz").unlink()
    code = (
        "import sys, cora_gym.logs;"
        "assert not {'pandas', 'pyarrow', 'sklearn'} & set(sys.modules);"
        "cora_gym.load_scenario(sys.argv[1]); print('sklearn' in sys.modules)"
    )
    command = [sys.executable, "-c", code, stored]
    workers = [subprocess.Popen(command, stdout=subprocess.PIPE, text=True) for _ in range(2)]
    assert sorted(worker.communicate()[0].strip() for worker in workers) == ["False", "True"]
