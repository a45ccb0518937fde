"""`--resume` takes all that it needs from the run."""

import json
import shutil
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest

import cora_gym
import cora_train
from cora_gym.utils import source as _source
from cora_train.rl import curves, recipe
from cora_train.rl.job import read_curve
from cora_train.rl.learning import models, warm_start

pytestmark = pytest.mark.slow
TINY = {"steps": 2048, "envs": 64, "checkpoints": 2, "layers": [4], "batch_size": 256}
FLAGS = [part for key, value in TINY.items() for part in ("--set", f"{key}={value}")]


@pytest.fixture(autouse=True)
def _no_bound(monkeypatch, tmp_path):
    bound = {"rate": np.array(0.0), "no_resource": np.array(1.0), "prices": np.zeros(1)}
    monkeypatch.setattr(curves, "bound_piece", lambda spec: bound)
    monkeypatch.chdir(tmp_path)


@contextmanager
def interrupted():
    explore = models.explore

    def stop(model, recipe, done):
        if done >= 0.5:
            raise KeyboardInterrupt
        explore(model, recipe, done)

    with pytest.MonkeyPatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(models, "explore", stop)
        yield


def steps(run):
    return [row["steps"] for row in read_curve(Path(run))]


def record(run):
    return json.loads(Path(run, "settings.json").read_text())


def another_release(monkeypatch):
    """Other source, and another default in the recipe."""
    edited, loads = _source._AT_IMPORT | {"cora_train/rl/recipes.toml": ""}, recipe.tomllib.loads
    monkeypatch.setattr(_source, "_AT_IMPORT", edited)
    monkeypatch.setattr(_source, "_read", lambda: edited)
    monkeypatch.setattr(recipe.tomllib, "loads", lambda text: loads(text.replace("3e-3", "9e-3")))


@pytest.mark.parametrize("algorithm", ["ppo", "ppo-lagrangian"])
def test_an_unfinished_run_of_format_1_goes_on(algorithm, root, cora):
    run = shutil.copytree(root / "tests/stored/format-1/runs" / algorithm, "run")
    before, curve = record(run), read_curve(Path(run))
    for flag, cause in ("a2c", "algorithm was"), ("--seed=1", "seed was"), ("--budget=2", "budget"):
        assert cause in cora("train", flag, "--resume", "--out", run).stderr
    assert record(run) == before
    assert "goes on under this code" in cora("train", "--resume", "--out", run).stderr
    assert steps(run) == [0, 1024, 2048]
    assert read_curve(Path(run))[:2] == curve
    after = record(run)
    assert after["versions"] == before["versions"]
    assert after["continued"][0]["code"]["source"] == _source.imported()


@pytest.mark.parametrize(
    ("env", "advice"),
    [("a.toml", "--scenario with the path of a.toml"), ("own scenario", "scenario=")],
)
def test_a_run_that_cannot_tell_its_scenario_says_what_to_pass(env, advice, root, cora):
    path = Path(shutil.copytree(root / "tests/stored/format-1/runs/ppo", "run"), "settings.json")
    path.write_text(path.read_text().replace("CORA-YouTube-v0", env))
    assert advice in cora("train", "--resume", "--out", "run").stderr


@pytest.mark.parametrize("flags", [[], ["ppo", "--horizon", 20, "--seed", 2, *FLAGS]])
def test_a_new_default_does_not_block_a_run_in_its_default_folder(flags, cora, monkeypatch):
    keywords = {"horizon": 20, "seed": 2, "recipe": TINY}
    unbroken = cora_train.train(out="unbroken", **keywords)
    with interrupted():
        cora_train.train(**keywords)
    another_release(monkeypatch)
    assert "made by other code" in cora("train", "--resume", *flags).stderr
    (run,) = Path("results").iterdir()
    assert read_curve(run) == read_curve(unbroken)
    before = record(unbroken)
    assert "left as it is" in cora("train", "--resume", "--out", unbroken).stderr
    assert record(unbroken) == before


def test_seeds_a_warm_start_and_a_scenario_file_are_taken_from_the_run(root, cora, monkeypatch):
    teachers = []
    monkeypatch.setattr(warm_start, "clone", lambda *given: teachers.append(given[3].identity))
    path = Path(
        shutil.copytree(root / "tests/stored/format-1/scenario", "project"), "scenario.toml"
    )
    keywords = {"seed": 5, "seeds": 2, "warm_start": "ooqra(theta=9)", "horizon": 20, "workers": 1}
    with interrupted():
        cora_train.train("ppo", path, out="project/run", recipe=TINY, **keywords)
    path = Path("project").rename("moved") / path.name
    text, command = path.read_text(), ("train", "--resume", "--out", "moved/run", "--workers", 1)
    path.write_text(text.replace("budget = 1.0", "budget = 2.0"))
    assert "budget was [1.0], now [2.0]" in cora(*command).stderr
    path.write_text(text)
    assert cora(*command).returncode == 0
    assert steps("moved/run/seed-5") == steps("moved/run/seed-6") == [0, 1024, 2048]
    assert teachers == ["ooqra theta=9"] * 2


def test_an_own_scenario_is_kept_and_an_edit_to_it_or_its_data_is_refused(monkeypatch):
    def world(need):
        def users(rng, n):
            return rng.random((n, 2)) * float(Path("scale").read_text())

        return cora_gym.Scenario(
            users, lambda x: 1.0 * (x[..., 1] < need), [[0], [1]], [5], [3.5], 20, 5
        )

    Path("scale").write_text("1")
    with interrupted():
        cora_train.train("ppo", world(3), out="run", recipe=TINY)
    another_release(monkeypatch)
    with pytest.raises(ValueError, match="the scenario has changed"):
        cora_train.train(env=world(5), out="run", resume=True)
    Path("scale").write_text("1.0000001")
    with pytest.raises(ValueError, match="trained on scale, which has changed"):
        cora_train.train(out="run", resume=True)
    Path("scale").write_text("1")
    for _ in range(2):
        assert steps(cora_train.train(out="run", resume=True)) == [0, 1024, 2048]


def test_a_run_with_fingerprints_of_an_earlier_release_goes_on(capsys):
    def world(need):
        return cora_gym.Scenario(
            lambda rng, n: rng.random((n, 2)),
            lambda x: 1.0 * (x[..., 1] < need),
            [[0], [1]],
            [5],
            [3.5],
            20,
        )

    with interrupted():
        cora_train.train("ppo", world(1), out="run", recipe=TINY)
    old = record("run")
    old["settings"]["scenario"], old["code"] = "0123456789ab", {"source": "earlier"}
    Path("run/settings.json").write_text(json.dumps(old))
    with pytest.raises(ValueError, match="the scenario has changed"):
        cora_train.train(env=world(2), out="run", resume=True)
    assert steps(cora_train.train(out="run", resume=True)) == [0, 1024, 2048]
    assert "only on a sample of users" in capsys.readouterr().err
