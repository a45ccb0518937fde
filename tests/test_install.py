"""What a user gets from the wheel."""

import os
import subprocess
import sys
import zipfile

import pytest

OWN_AGENT = """
class Half:
    def reset(self, info): ...
    def observe(self, info): ...
    def act(self, obs):
        return [0.0]
"""
PROGRAM = """
import cora_agents, cora_gym, cora_train._cli
for package in (cora_gym, cora_agents, cora_train):
    assert "unpacked" in package.__file__, package.__file__
cora_train._cli.main("compare --agents agents.mine:Half --horizon 9 --trials 2 --workers 1".split())
"""


@pytest.mark.slow
def test_the_wheel_runs_beside_a_users_own_train_and_agents(root, tmp_path):
    build = [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path]
    subprocess.run(build, cwd=root, check=True, capture_output=True)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(tmp_path / "unpacked")
        tops = {name.split("/")[0] for name in wheel.namelist() if "dist-info" not in name}
        assert "cora_train/_rl/recipes.toml" in wheel.namelist()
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
