import runpy
import shutil

import pytest
import tomli_w

from cora_gym._logs import open_log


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
    return lambda content=None, **keys: open_log(scenario_file(content, **keys))
