"""A result is always that of the code and data now in place."""

import importlib
import itertools
import json
import os
import shutil
import sys
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pytest

import cora_agents
import cora_gym
import cora_train
from cora_gym.logs.truth import boosting
from cora_gym.utils import source as _source
from cora_train.compare import evaluate as _evaluate
from cora_train.compare import report as _comparison_report
from cora_train.compare.world_spec import world
from cora_train.reports.tables import write_csv
from cora_train.runner import earlier as _earlier
from cora_train.runner import provenance as _provenance
from cora_train.runner.runner import Runner

OLD = {"env": "CORA-YouTube-v0", "horizon": 20, "trials": 2, "workers": 1}
ROOMY = cora_gym.Scenario(
    lambda rng, n: rng.random((n, 1)), lambda x: 1.0 * (x[..., 0] < 1), [[1]], [2], [1], 10, 5
)
KNOBS = """
import functools, os, threading
import numpy as np
LEVEL, LOCK = {}, threading.Lock()
def level(): return LEVEL
def piece(get): return {{"level": np.array(get()), "pid": np.array(os.getpid())}}
def locked():
    with LOCK: return LEVEL
@functools.cache
def from_file(): return float(np.load("level.npy"))
"""


@pytest.fixture(autouse=True)
def _quick(tmp_path, monkeypatch):
    """No bound, figure or report: they take longer than these trials."""
    bound = {"rate": np.array(0.0), "no_resource": np.array(1.0), "prices": np.zeros(1)}
    monkeypatch.setattr(_evaluate, "bound_piece", lambda spec: bound)

    def write(comparison, folder):
        write_csv(folder / "results.csv", comparison.table)

    monkeypatch.setattr(_comparison_report, "write_comparison", write)
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def knobs(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    Path("knobs.py").write_text(KNOBS.format(1))
    yield importlib.import_module("knobs")
    del sys.modules["knobs"]


def rate(need, agent="uniform"):
    """Users have less than 1 and get 3.5, so all complain if they need 5, and none if 3."""
    scenario = cora_gym.Scenario(
        lambda rng, n: rng.random((n, 2)),
        lambda x: 1.0 * (x[..., 1] < need()),
        [[0], [1]],
        [5],
        [3.5],
        10,
        5,
    )
    result = cora_train.evaluate({"a": agent}, scenario, trials=2, workers=1, out="out")
    return result.table.complaint_rate[0]


def contents(folder):
    return {p.relative_to(folder): p.read_bytes() for p in Path(folder).rglob("*") if p.is_file()}


def other_source(monkeypatch, name):
    edited = _source._AT_IMPORT | {name: "edited"}
    monkeypatch.setattr(_source, "_AT_IMPORT", edited)
    monkeypatch.setattr(_source, "_read", lambda: edited)


def test_an_edited_scenario_or_agent_is_refused_by_name(monkeypatch):
    class Mine:
        level = 0.4

        def reset(self, info): ...
        def observe(self, info): ...
        def act(self, obs):
            return np.full(1, self.level)

    assert rate(lambda: 3, Mine) == rate(lambda: 3, Mine) == 0
    before = contents("out")
    with pytest.raises(ValueError, match="the scenario has changed"):
        rate(lambda: 5, Mine)
    Mine.level = -1
    with pytest.raises(ValueError, match="the agent 'a' has changed"):
        rate(lambda: 3, Mine)
    assert contents("out") == before


def test_an_edited_data_file_redoes_the_work(knobs, capsys):
    for need, right, earlier in (3, 0, 0), (3, 0, 0), (5, 1, 1):
        np.save("level.npy", need)
        assert rate(knobs.from_file) == right
        assert len(list(Path().glob("out/earlier/*/results.csv"))) == earlier
    assert "level.npy, which has changed" in capsys.readouterr().err


class BySeed(cora_agents.Agent):
    def __init__(self, env, seed, read):
        super().__init__(env, seed)
        self.amount = float(read(f"amount-{seed}"))

    def decide(self, observation):
        return self.amount


def spent(agent, command="evaluate", **keywords):
    keywords |= {"env": ROOMY, "trials": 2, "workers": 1, "out": "out"}
    result = getattr(cora_train, command)(agents={"a": agent}, **keywords)
    return result.table.set_index("agent").spend[["a"]].tolist()


def test_a_file_that_the_replayed_trial_does_not_read_counts():
    agent = BySeed, {"read": lambda name: Path(name).read_text()}
    Path("amount-1").write_text("0")
    for amount in 0.25, 0.125:
        Path("amount-0").write_text(str(amount))
        assert spent(agent) == pytest.approx([amount / 2])


class Linked(cora_agents.Agent):
    """Only replay sees a link. With a small budget, the replayed trial does not show it either."""

    def __init__(self, env, seed):
        super().__init__(env, seed)
        shown = seed == 0 or self.problem.budget[0] > 0.5
        self.amount = float(Path("amount").readlink().name) if shown else 0.0

    def decide(self, observation):
        return self.amount


@pytest.mark.parametrize("command", ["evaluate", pytest.param("plan", marks=pytest.mark.slow)])
def test_an_agent_that_plays_differently_at_one_budget_is_played_again_at_all(command):
    for amount in 0.25, 0.125, 0.25:
        Path("amount").unlink(missing_ok=True)
        Path("amount").symlink_to(str(amount))
        assert spent(Linked, command, budget=[0.5, 1]) == pytest.approx([amount / 2, amount])
    stamps = {path: path.stat().st_mtime_ns for path in Path("out/pieces").iterdir()}
    spent(Linked, command, budget=[0.5, 1])
    assert {path: path.stat().st_mtime_ns for path in Path("out/pieces").iterdir()} == stamps


def test_what_cannot_be_compared_is_done_again(capsys):
    def need(amount):
        forever = (amount for _ in itertools.count())
        return lambda: next(forever)

    assert [rate(need(3)), rate(need(5))] == [0, 1]
    assert "cannot be compared. The work is done again" in capsys.readouterr().err
    assert Path("out/earlier/1/results.csv").exists()


def test_a_transition_is_known_by_what_it_does_too():
    def transition(features, complained, noise):
        return features, noise[:, 0] < float(Path("stay").readlink().name)

    spec, found = world(replace(ROOMY, transition=transition)), []
    for stay in "0.5", "0.5", "0.6":
        Path("stay").unlink(missing_ok=True)
        Path("stay").symlink_to(stay)
        found.append(spec.describe())
    assert found[0] == found[1] != found[2]


@pytest.mark.parametrize("change", ["source", "library"])
def test_other_code_redoes_the_work_and_keeps_the_tables(change, monkeypatch, capsys):
    assert rate(lambda: 3) == 0
    before, versions = contents("out"), _provenance.versions()
    Path("out/notes.txt").write_text("mine")
    if change == "source":
        other_source(monkeypatch, "cora_agents/baselines.py")
    else:
        monkeypatch.setattr(_provenance, "versions", lambda: versions | {"scipy": "99"})
    monkeypatch.setattr(
        "cora_agents.baselines.Uniform.act", lambda self, obs: -np.ones((len(obs), 1))
    )
    assert rate(lambda: 3) == rate(lambda: 3) == 1
    assert capsys.readouterr().err.count("made by other code") == 1
    assert contents("out/earlier/1") == before
    assert Path("out/notes.txt").exists()


def test_a_file_edited_after_its_import_matches_no_folder(monkeypatch):
    record = _provenance.provenance()
    assert _provenance.other_code(record) is None
    monkeypatch.setattr(
        _source, "_read", lambda: _source._AT_IMPORT | {"cora_gym/utils/jit.py": ""}
    )
    assert "start Python again" in _provenance.other_code(record)
    assert _provenance.other_code(_provenance.provenance())


@pytest.mark.parametrize("crash_at", [0, 2, None])
def test_a_folder_of_format_1_is_renewed_even_across_a_crash(root, monkeypatch, crash_at):
    before, moves = contents(shutil.copytree(root / "tests/stored/format-1/comparison", "out")), []
    with pytest.raises(ValueError, match="seed was 0, now 1"):
        cora_train.evaluate("uniform", seed=1, out="out", **OLD)

    def move(source, target):
        moves.append(source)
        if len(moves) - 1 == crash_at:
            raise KeyboardInterrupt
        source.rename(target)

    monkeypatch.setattr(_earlier.shutil, "move", move)
    if crash_at is not None:
        with pytest.raises(KeyboardInterrupt):
            cora_train.evaluate("uniform", out="out", **OLD)
    cora_train.evaluate("uniform", out="out", **OLD)
    assert contents("out/earlier/1") == before
    assert json.loads(Path("out/settings.json").read_text())["code"]["source"] == _source.imported()


@pytest.mark.slow
def test_other_fitting_code_fits_anew(root, tmp_path, monkeypatch):
    monkeypatch.setenv("CORA_CACHE", str(tmp_path / "cache"))
    monkeypatch.setattr("cora_train.fitting.report.write", lambda *_: None)
    path = (
        shutil.copytree(root / "tests/stored/format-1/scenario", tmp_path / "log") / "scenario.toml"
    )
    old = path.with_suffix(".model.npz").read_bytes()
    cora_train.fit(path, out="out")
    assert Path("out/earlier/1/scenario.model.npz").read_bytes() == old
    cora_train.fit(path, out="out")
    assert not Path("out/earlier/2").exists()

    path.with_suffix(".model.npz").unlink()
    rows = [[1, 0, 1], [0, 1, 8]]
    assert np.ptp(cora_gym.load_scenario(path).complaint(rows)) > 0.5
    other_source(monkeypatch, "cora_gym/logs/truth/boosting.py")
    monkeypatch.setattr(boosting, "fit_trees", lambda x, y, *_: boosting._constant(y))
    assert np.ptp(cora_gym.load_scenario(path).complaint(rows)) == 0


@pytest.mark.slow
@pytest.mark.filterwarnings("error")
def test_workers_run_the_code_that_is_in_memory(knobs, monkeypatch):
    def lazy():
        from knobs import level

        return level()

    def through_the_module():
        knobs.LEVEL += 10
        return knobs.level() - 10

    def levels(*getters):
        pieces = {str(i): partial(knobs.piece, get) for i, get in enumerate(getters * 2)}
        results = Runner(2).run(pieces, "levels").values()
        return {(float(r["level"]), r["pid"] != os.getpid()) for r in results}

    ways = lazy, through_the_module, lambda: knobs.LEVEL
    assert levels(knobs.level, knobs.locked, *ways) == {(1, True)}
    Path("knobs.py").write_text(KNOBS.format(2))
    assert levels(knobs.level, *ways) == {(1, True)}
    with pytest.warns(UserWarning, match="cannot be pickled"):
        assert levels(knobs.locked) == {(1, False)}
    importlib.reload(knobs)
    assert levels(knobs.level, knobs.locked, *ways) == {(2, True)}
    monkeypatch.setattr(knobs, "LEVEL", 3)
    assert levels(knobs.level, *ways) == {(3, True)}
    for text in "6", "":
        monkeypatch.setenv("KNOB", text) if text else monkeypatch.delenv("KNOB")
        assert levels(lambda: int(os.environ.get("KNOB", 0))) == {(int(text or 0), True)}
    for level in 4, 5:  # The workers also follow a change of the working folder.
        Path(str(level)).mkdir()
        monkeypatch.chdir(str(level))
        np.save("level.npy", level)
        assert levels(knobs.from_file) == {(level, True)}
