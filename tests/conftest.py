import os
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import tomli_w

for _name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ.setdefault(_name, "1")  # The tests themselves run side by side.

ROOT = Path(__file__).parents[1]


@pytest.fixture(scope="session", autouse=True)
def _own_folders(tmp_path_factory):
    """Keep models and logs out of the user's folders, and the machine's speed out of stderr."""
    os.environ["CORA_PROGRESS"] = "0"
    os.environ["SB3_LOGDIR"] = str(tmp_path_factory.mktemp("sb3"))
    os.environ["CORA_CACHE"] = str(tmp_path_factory.mktemp("cache"))


@pytest.fixture(scope="session")
def root():
    return ROOT


@pytest.fixture(scope="session")
def public_data():
    """The folder that holds tum-youtube and inria-youtube; docs/examples.md has their sources."""
    folder = Path(os.environ.get("CORA_DATA", ROOT.parent / "shared" / "data"))
    if not (folder / "tum-youtube").is_dir():
        pytest.skip("the public measurements are not here; set CORA_DATA to their folder")
    return folder


@pytest.fixture
def cora(tmp_path, monkeypatch, capsys):
    """Run the command in this process, in an empty folder. Returns what a subprocess would."""
    from cora_train.cli import main

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))

    def run(*arguments):
        status = 0
        try:
            main([str(argument) for argument in arguments])
        except SystemExit as stop:
            status = stop.code
        return subprocess.CompletedProcess(arguments, status, *capsys.readouterr())

    yield run
    for file in tmp_path.glob("*.py"):  # Another test may have a module of the same name.
        sys.modules.pop(file.stem, None)


@pytest.fixture(scope="session")
def cora_program():
    """The start of a command line that runs `cora` as a process of its own."""
    return [str(Path(sys.executable).with_name("cora"))]


@pytest.fixture(scope="session")
def maker(root):
    """The functions of examples/make_log.py, which know the truth behind the example."""
    return runpy.run_path(str(root / "examples" / "make_log.py"))


@pytest.fixture
def example(root, tmp_path):
    """A copy of the example's scenario file, beside its log."""
    return shutil.copytree(root / "examples", tmp_path / "examples") / "scenario.toml"


@pytest.fixture
def scenario_file(tmp_path):
    """Write a scenario file for a log, given as text, bytes or the name of a file that exists."""

    def write(content=None, **keys):
        if content is not None:
            data = content.encode() if isinstance(content, str) else content
            (tmp_path / "log.csv").write_bytes(data)
        document = {
            "data": "log.csv",
            "features": ["rate", "delay"],
            "complaint": "stalls > 0",
            "resources": {"extra": {"effect": {"rate": 1}, "budget": 1, "cap": 5}},
        }
        path = tmp_path / "scenario.toml"
        path.write_text(tomli_w.dumps(document | keys), "utf-8")
        return path

    return write


@pytest.fixture
def read(scenario_file):
    from cora_gym.logs import open_log

    return lambda content=None, **keys: open_log(scenario_file(content, **keys))
