"""A real Dask scheduler and two workers on loopback, each in a folder of its own."""

import importlib
import json
import socket
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import cora_gym
import cora_train
from cora_train.runner import runner as _runner
from cora_train.runner import workers as _workers

pytest.importorskip("distributed")

OWN_AGENT = """
import os, pathlib, time
import numpy as np
import own_helper

class Mine:
    batched = False

    def __init__(self, env, seed):
        while seed == 4 and pathlib.Path("hold").exists():
            pathlib.Path("holding").touch()
            time.sleep(0.05)
        self.rng = np.random.default_rng(seed)

    def reset(self, info): pass
    def observe(self, info): pass
    def act(self, obs): return own_helper.squash(self.rng.normal(size=1)) - 1
"""
OWN_HELPER = "import numpy as np\ndef squash(x): return 1 / (1 + np.exp(x))\n"


@pytest.fixture(scope="module")
def cluster(tmp_path_factory, wait_for):
    """The scheduler's address, and each process by its folder; the scheduler comes first."""
    processes = {}

    def start(*arguments):
        folder = tmp_path_factory.mktemp("node")
        module = f"distributed.cli.dask_{arguments[0]}"
        command = [sys.executable, "-m", module, *arguments[1:], "--host", "127.0.0.1"]
        local = ["--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        processes[folder] = subprocess.Popen(command + local, cwd=folder, stderr=subprocess.DEVNULL)
        return folder

    try:
        file = start("scheduler", "--port", "0", "--scheduler-file", "at.json") / "at.json"
        wait_for(lambda: file.exists() and file.read_text().endswith("}"))
        address = json.loads(file.read_text())["address"]
        for _ in range(2):
            start("worker", address, "--no-nanny", "--nthreads", "1", "--local-directory", ".")
        with _workers.connect(address) as client:
            client.wait_for_workers(2, timeout=120)
        yield address, processes
    finally:
        for process in processes.values():
            process.kill()
            process.wait()


@pytest.mark.slow
@pytest.mark.filterwarnings("error:this process does")
def test_a_cluster_gives_the_local_figures_though_it_loses_machines(
    cluster, tmp_path, monkeypatch, wait_for
):
    address, processes = cluster
    head, *workers = processes
    (tmp_path / "own_agent.py").write_text(OWN_AGENT)
    (tmp_path / "own_helper.py").write_text(OWN_HELPER)
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    squash = importlib.import_module("own_helper").squash
    scenario = cora_gym.Scenario(
        users=lambda rng, n: rng.normal(size=(n, 2)),
        complaint=lambda features: squash(features[..., 0] + features[..., 1]),
        coefficients=[[0.0], [1.0]],
        caps=lambda features, _: np.maximum(3 - features[:, 1:], 0),
        budget=[1.0],
        horizon=40,
        history=30,
    )

    def compare(out, **where):
        agents = "ooqra,dualhet(epsilon=1),own_agent:Mine"
        cora_train.evaluate(agents, scenario=scenario, trials=12, out=out, **where)

    def holder():
        return next((folder for folder in workers if (folder / "holding").exists()), None)

    # A worker dies with a piece in hand.
    compare("local", workers=1)
    for folder in workers:
        (folder / "hold").touch()
    with ThreadPoolExecutor() as threads:
        run = threads.submit(compare, "cluster", scheduler=address, batch_size=2)
        try:
            wait_for(lambda: holder() or run.done())
            assert holder(), run.result()
            processes[holder()].kill()
            processes[holder()].wait()
        finally:
            for folder in workers:
                (folder / "hold").unlink()
        run.result()
    for name in ("results.csv", "paired.csv", "trials.csv", "results.png", "results.pdf"):
        assert (tmp_path / "cluster" / name).read_bytes() == (
            tmp_path / "local" / name
        ).read_bytes()

    # Workers have neither the module nor this patch of it.
    def lazy():
        import own_helper

        return {"value": np.array(own_helper.squash(1))}

    monkeypatch.setattr("own_helper.squash", lambda x: 7 * x)
    assert _runner.Runner(scheduler=address).run({"a": lazy}, "patched")["a"]["value"] == 7

    # A piece's own error comes back as it is.
    runner = _runner.Runner(scheduler=address)
    with pytest.raises(ZeroDivisionError):
        runner.run({"bad": lambda: 1 / 0}, "failing")

    # The scheduler dies.
    started = tmp_path / "started"
    monkeypatch.setattr(_workers, "_CONNECT_SECONDS", 2)
    with ThreadPoolExecutor() as threads:
        run = threads.submit(runner.run, {"a": lambda: (started.touch(), time.sleep(600))}, "lost")
        wait_for(lambda: started.exists() or run.done())
        processes[head].kill()
        with pytest.raises(ConnectionError, match="lost the Dask scheduler"):
            run.result()


@pytest.mark.parametrize("part", ["cora-gym source", "numpy"])
def test_a_worker_with_other_code_is_refused(part):
    with pytest.raises(ValueError, match=rf"worker has {part} .* this machine has other"):
        _workers._remote_entry("topic", "key")(_workers.worker_code() | {part: "other"})


@pytest.mark.parametrize("command", ["compare", "reproduce"])
def test_an_unreachable_scheduler_is_one_line_and_no_folder(cora, tmp_path, monkeypatch, command):
    monkeypatch.setattr(_workers, "_CONNECT_SECONDS", 0.3)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))  # Ours, and not listening.
        address = f"tcp://127.0.0.1:{closed.getsockname()[1]}"
        failed = cora(command, "--scheduler", address, "--out", "out")
    assert failed.returncode == 1
    assert failed.stderr.startswith(f"Error: no Dask scheduler answers at {address}")
    assert failed.stderr.count("\n") == 1
    assert not (tmp_path / "out").exists()
