"""What a user gets from the wheel."""

import os
import re
import shlex
import subprocess
import sys
import zipfile
from importlib import metadata

import pytest

from cora_gym.utils.checks import require_extra

OWN_AGENT = """
class Half:
    def reset(self, info): ...
    def observe(self, info): ...
    def act(self, obs):
        return [0.0]
"""
PROGRAM = """
import cora_agents, cora_gym, cora_train.cli
for package in (cora_gym, cora_agents, cora_train):
    assert "unpacked" in package.__file__, package.__file__
cora_train.cli.main(["example"])
cora_train.cli.main("compare --agents agents.mine:Half --horizon 9 --trials 2 --workers 1".split())
"""


@pytest.mark.slow
def test_the_wheel_runs_beside_a_users_own_train_and_agents(root, tmp_path):
    build = [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path]
    subprocess.run(build, cwd=root, check=True, capture_output=True)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(tmp_path / "unpacked")
        tops = {name.split("/")[0] for name in wheel.namelist() if "dist-info" not in name}
        assert {"cora_train/rl/recipes.toml", "cora_train/cli/example.toml"} < {*wheel.namelist()}
    assert tops == {"cora_gym", "cora_agents", "cora_train"}

    project = tmp_path / "project"
    (project / "agents").mkdir(parents=True)
    (project / "agents/mine.py").write_text(OWN_AGENT)
    (project / "train.py").write_text("raise SystemExit('the wrong train was imported')")
    environment = os.environ | {"PYTHONPATH": str(tmp_path / "unpacked")}
    done = subprocess.run(
        [sys.executable, "-c", PROGRAM],
        cwd=project,
        env=environment,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    assert "agents.mine:Half" in next(project.glob("results/*/results.csv")).read_text()
    for name in ("playbacks.csv", "scenario.toml"):
        assert (project / "examples" / name).read_bytes() == (root / "examples" / name).read_bytes()


def test_the_example_never_replaces_a_file(cora, root, tmp_path):
    assert cora("example", "here").returncode == cora("example", "here").returncode == 0
    log, scenario = tmp_path / "here/playbacks.csv", tmp_path / "here/scenario.toml"
    assert log.read_bytes() == (root / "examples/playbacks.csv").read_bytes()
    log.unlink()
    scenario.write_text("mine")
    assert "scenario.toml exists and is not the example's" in cora("example", "here").stderr
    assert (scenario.read_text(), log.exists()) == ("mine", False)
    assert "is a file" in cora("example", scenario).stderr


def test_a_missing_extra_is_named_by_its_libraries():
    with pytest.raises(ModuleNotFoundError) as error:
        require_extra("train", "not_installed")
    command = shlex.split(str(error.value).partition("with: ")[2])
    assert command[:2] == ["pip", "install"]
    names = [re.match(r"([\w-]+)[<>].*\d$", each)[1] for each in command[2:]]
    assert names == ["stable-baselines3", "tensorboard", "torch"]


def test_without_metadata_the_hint_is_the_source_folder(monkeypatch):
    def requires(name):
        raise metadata.PackageNotFoundError(name)

    monkeypatch.setattr(metadata, "requires", requires)
    with pytest.raises(ModuleNotFoundError, match=r'pip install "\.\[cluster\]", in the source'):
        require_extra("cluster", "not_installed")
