"""`bench` and `cora bench`, in tiny worlds."""

import os
from dataclasses import replace
from pathlib import Path
from unittest import mock

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from scipy.stats import mannwhitneyu, ttest_rel

import cora_agents
import cora_gym
import cora_train
from cora_agents.planning import bound
from cora_gym import Scenario
from cora_gym.scenarios.suite import SUITES
from cora_train.benchmark.curves import block_gaps
from cora_train.benchmark.worlds import QUICK

# Everyone lacks 0.5 to 1.5, and the budget is enough for about half of them.
TINY = Scenario(
    users=lambda rng, n: rng.uniform(-1.5, -0.5, (n, 2)),
    complaint=lambda features: 1.0 * (features[:, 0] < 0),
    coefficients=[[1.0], [0.0]],
    caps=[2.0],
    budget=0.4,
    horizon=48,
    history=10,
)
TWO = {"a": TINY, "b": replace(TINY, budget=0.2)}


@pytest.fixture(autouse=True)
def _small_bounds(monkeypatch):
    monkeypatch.setattr(bound, "_USERS_ONE_RESOURCE", (500, 2000))


class TopUp(cora_agents.Agent):
    batched = True

    def decide(self, observation):
        return 1e-3 - observation.features[..., :1]


class Fragile(TopUp):
    def decide(self, observation):
        if self.problem.budget < 0.3:
            raise RuntimeError("<b>too little</b>")
        return super().decide(observation)


def bench(agents, scenarios=TWO, **options):
    return cora_train.bench(
        agents, **{"worlds": [], "trials": 3, "workers": 1} | options, scenarios=scenarios
    )


def test_the_scores_are_those_of_a_comparison_and_each_agent_has_its_track():
    agents = {"truth": "oracle", "policy": lambda obs: [0.0], "own": TopUp, "ooqra": "ooqra"}
    result = bench(agents, seed=5)
    columns = ["gap_closed", "gap_low", "gap_high", "samples"]
    for name, scenario in TWO.items():
        theirs = cora_train.evaluate(agents, scenario, trials=3, seed=5, workers=1).table
        ours = result.table[result.table["world"] == name].set_index("agent").loc[list(agents)]
        np.testing.assert_allclose(ours[columns], theirs[columns])
    summary = result.summary.set_index("agent")
    assert summary["track"][list(agents)].tolist() == ["truth", "pretrained", "online", "online"]
    own = result.table[result.table["agent"] == "own"].set_index("world")["gap_closed"]
    assert summary.loc["own", "worst_world"] == own.idxmin()
    assert summary.loc["own", "mean"] == pytest.approx(own.mean())
    assert result.profile.loc["own", "own"] == pytest.approx(own.mean())
    # The blocks end after 3, 6, 12, 24 and 48 slots, and the history has 10 answers.
    assert result.curves["answers"].tolist() == [11.5, 14.5, 19, 28, 46] * 2


def test_budget_that_is_moved_between_blocks_counts_at_its_price():
    def blocks(loss, spend):
        return {"block_loss": np.array([loss]), "block_spend": np.array([spend])[..., None]}

    none, oracle = blocks([10, 10, 1], [0, 0, 0]), blocks([6, 6, 1], [4, 4, 0])

    def gaps_of(agent):
        return [each.value for each in block_gaps(agent, none, oracle, np.array([0.5]))]

    gaps = gaps_of(blocks([4, 9, 1], [7, 1, 0]))
    np.testing.assert_allclose(gaps, [(6 - 1.5) / 4, (1 + 1.5) / 4, np.nan])
    np.testing.assert_allclose(gaps_of(none), [0, 0, np.nan])
    run_out = blocks([4, 10, 1], [8, 0, 0])
    np.testing.assert_allclose(gaps_of(run_out), [(6 - 2) / 4, 0, np.nan])


def test_paired_differences_agree_with_scipy(tmp_path):
    result = bench(["random", "uniform"], trials=6, out=tmp_path)
    paired = pd.read_csv(tmp_path / "paired.csv").set_index("over")
    gaps = result.trials.set_index(["agent", "world", "seed"])["gap_closed"].sort_index()
    for over, worlds in {"the chosen worlds": ["a", "b"], "a": ["a"], "b": ["b"]}.items():
        one, other = ([gaps[agent, world] for world in worlds] for agent in ("random", "uniform"))
        interval = ttest_rel(np.mean(one, axis=0), np.mean(other, axis=0)).confidence_interval()
        row = paired.loc[over]
        assert [row["ci_low"], row["ci_high"]] == pytest.approx(interval)
        chance = mannwhitneyu(one, other, axis=1).statistic.mean() / 6**2
        assert row["improvement"] == pytest.approx(chance)
        assert row["improvement_low"] <= chance <= row["improvement_high"]


def test_a_failure_costs_one_score_and_no_mean_hides_it(tmp_path):
    with pytest.warns(UserWarning, match="Fragile has no score in b .*too little"):
        result = bench([Fragile, TopUp], out=tmp_path)
    table = pd.read_csv(tmp_path / "bench.csv")
    assert table["status"].tolist() == ["scored", "failed", "scored", "scored"]
    assert result.summary["worlds"].tolist() == [2, 2, 1, 1]
    assert result.summary["iqm"].isna().tolist() == [True, False, False, False]
    assert np.isnan(result.profile.loc["own", "Fragile"])
    assert "&lt;b&gt;too little" in (tmp_path / "report.html").read_text("utf-8")
    # In each world the bound, four agents and two replays. The failure is tried again.
    assert len(list(tmp_path.glob("pieces/*"))) == 2 * 7 - 1


def test_a_folder_takes_more_agents_and_worlds_and_loses_no_table(tmp_path, monkeypatch):
    from cora_train.benchmark import figures

    for name in ("worlds", "summary", "profile", "curves"):
        monkeypatch.setattr(figures, f"draw_{name}", lambda path, *_: path.touch())

    def stamps():
        return {(path.name, path.stat().st_mtime_ns) for path in tmp_path.glob("pieces/*")}

    bench("uniform", {"a": TINY}, out=tmp_path)
    first = stamps()
    bench("uniform,random", out=tmp_path)
    second, table = stamps(), (tmp_path / "bench.csv").read_text()
    assert first < second
    assert not (tmp_path / "earlier").exists()
    bench("random", out=tmp_path)
    assert stamps() == second
    assert (tmp_path / "earlier/1/bench.csv").read_text() == table
    assert (tmp_path / "earlier/1/tables.tex").exists()
    edited = bench("random", {"a": replace(TINY, coefficients=[[0.9], [0.0]])}, out=tmp_path)
    assert len(stamps() - second) == 4
    assert len(edited.table) == 1
    with pytest.raises(ValueError, match="trials was 3, now 4"):
        bench("random", out=tmp_path, trials=4)


@pytest.mark.parametrize("suite", SUITES)
def test_the_quick_worlds_hold_every_kind_of_choice_in_their_suite(suite):
    def kinds(names):
        made = (gym.make("CORA-v0", **cora_gym.bench_world(name)) for name in names)
        problems = (env.unwrapped.problem for env in made)
        return {(each.levels is None, each.options is None) for each in problems}

    assert kinds(QUICK[suite]) == kinds(SUITES[suite])


def test_a_comparison_sends_the_name_of_a_world_to_the_benchmark():
    with pytest.raises(ValueError, match="cora bench --worlds wear"):
        cora_train.evaluate("uniform", "wear")


@pytest.mark.slow
def test_the_command_prints_how_the_first_agent_differs_from_each_other(cora):
    sizes = "--worlds", "video-cold", "--trials", 3, "--workers", 1
    done = cora("bench", "--agents", "uniform,random,none", *sizes, "--out", "out")
    gaps = pd.read_csv("out/bench.csv").set_index("agent")["gap_closed"]
    printed = done.stdout.partition("Paired differences")[2].splitlines()
    assert [line.split()[:3] for line in printed if "±" in line] == [
        ["uniform", other, f"{100 * (gaps['uniform'] - gaps[other]):.1f}"]
        for other in ("random", "none")
    ]
    assert "100 (100 to 100)" in [line for line in printed if "±" in line][-1]  # A percentage too.


@pytest.mark.slow
def test_the_command_adds_scenario_files_under_their_names(cora, example):
    files = "--scenario", f"x={example},budget=0.5,horizon=30", "--scenario", f"{example},horizon=9"
    sizes = "--trials", 2, "--workers", 1
    done = cora("bench", "--agents", "uniform", "--worlds", "x", *files, *sizes, "--out", "out")
    assert done.returncode == 0, done.stderr
    table = pd.read_csv("out/bench.csv")
    assert table["world"].tolist() == ["x", "examples-scenario"]
    assert (table["budget"][0], table["capability"][0]) == (0.5, "fitted model")
    assert "uniform (online)" in done.stdout


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"worlds": "shrot"}, "short"),
        ({"worlds": "short,short"}, "two worlds"),
        ({"scenarios": {"../up": TINY}}, "letters"),
        ({"scenarios": {"short": TINY}}, "another name"),
        ({"scenarios": [TINY]}, "needs a name"),
        ({"development": 2}, "not both"),
        ({"draw_agents": "ooqra"}, "agent to draw"),
        ({"runs": "."}, "for ppo"),
        ({"agents": "ooqra(thta=1)"}, "theta"),
        ({"agents": "sac(step=1)"}, "steps"),
        ({"suite": 3}, "suite"),
        ({"train_seeds": 0}, "train_seeds"),
        ({"suite": 2, "scenarios": {"faint": TINY}}, "another name"),
    ],
)
def test_bad_input_is_refused_before_there_is_a_folder(tmp_path, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        bench(**{"agents": "uniform"} | options, out=tmp_path / "out")
    assert not (tmp_path / "out").exists()


@pytest.mark.slow
def test_pretrained_agents_are_scored_only_where_they_were_trained(tmp_path):
    pytest.importorskip("stable_baselines3")
    runs, recipe = tmp_path / "runs", {"envs": 8, "batch_size": 64, "checkpoints": 2}
    run = cora_train.train("ppo", TINY, out=runs / "a", steps=256, recipe=recipe)
    (runs / "b").symlink_to(run)
    with pytest.warns(UserWarning, match="no score"):
        table = bench("ppo", TWO | {"c": TINY}, runs=runs).table
    assert table["status"].tolist() == ["scored", "failed", "not run"]
    assert "another budget" in table["reason"][1]

    scarce = {"a": replace(TINY, feedback_rate=0.25)}
    logs = Path(os.environ["SB3_LOGDIR"]) / "plain"  # SB3's default logger would make it.
    with mock.patch.dict(os.environ, SB3_LOGDIR=str(logs)):
        result = bench("plain-ppo", scarce, plain_steps=1)
    assert not logs.exists()
    assert result.table["track"][0] == "pretrained"
    assert result.curves["answers"].tolist() == [pytest.approx(64 * 128 / 4, rel=0.1)]


def test_a_world_of_ones_own_may_have_a_name_from_a_later_suite():
    assert bench("uniform", {"faint": TINY}).table["capability"].tolist() == ["own"]


@pytest.mark.slow
def test_an_algorithm_of_train_enters_with_changes_to_its_recipe_and_resumes(tmp_path):
    pytest.importorskip("stable_baselines3")
    agent = "a2c(steps=64,envs=8,checkpoints=2)"
    result = bench(agent, {"a": TINY}, train_seeds=2, out=tmp_path)
    policies = sorted(tmp_path.glob("runs-a2c-*/*/best.npz"))
    assert [path.parent.name for path in policies] == ["a", "a@1"]
    alone = cora_train.evaluate(policies, TINY, trials=3, workers=1).table["gap_closed"]
    assert result.trials.groupby("run")["gap_closed"].mean().tolist() == pytest.approx(list(alone))
    stamps = [path.stat().st_mtime_ns for path in policies]
    assert bench(agent, {"a": TINY}, train_seeds=3, out=tmp_path).table["runs"][0] == 3
    assert stamps == [path.stat().st_mtime_ns for path in policies]
