"""Fitting and planning with real outcomes and with options."""

import tomllib

import numpy as np
import pandas as pd
import pytest

import cora_gym
import cora_train
from cora_gym.core.outcome import Quantity
from cora_train.planning.report import answer, by_budget
from cora_train.reports.objective import Objective

SMALL = {"agents": "uniform", "trials": 2, "workers": 1, "horizon": 100}
TIMES = {("web", "s"): 4, ("web", "m"): 3, ("web", "xl"): 2, ("db", "s"): 12, ("db", "m"): 5}
PRICES = {"s": 1, "m": 2, "xl": 6}


def runs(unit=1):
    rows = [(*cell, unit * (took + off)) for cell, took in TIMES.items() for off in (-1, 1) * 10]
    return pd.DataFrame(rows, columns=["job", "machine", "took"])


@pytest.mark.parametrize("unit", [1e-6, -1e9])
def test_a_measured_plan_is_in_the_outcomes_units(unit):
    result = cora_train.fit(
        runs(unit),
        features=["job"],
        complaint=f"took {'>' if unit > 0 else '<'} {4.5 * unit}",
        resources={"money": {"price": PRICES, "budget": 2}},
        **{"options": ["machine"], "truth": "measured", "objective": "outcome"},
        **{"outcome": "took", "better": "lower" if unit > 0 else "higher"},
    )
    table = result.response  # Three in five users are "web", and "db" cannot get "xl".
    assert (table.option.tolist(), table.amount.tolist()) == ([*PRICES], [*PRICES.values()])
    assert (table.mean_outcome / unit).tolist() == pytest.approx([7.2, 3.8, 6])
    assert table.available.tolist() == pytest.approx([1, 1, 0.6])
    assert (result.verdicts, result.mean_outcome) == (
        {"money": "effect"},
        pytest.approx(5.2 * unit),
    )
    plan = cora_train.plan(
        result.scenario, objective="outcome", target=4.4 * unit, budget=[1.4, 2], **SMALL
    )
    assert (plan.table.bound / unit).tolist() == pytest.approx([4.4, 3.8], rel=1e-3)
    assert plan.table.flat_level.tolist() == ["60% s + 40% m", "m"] and "ci_low" not in plan.table
    assert (plan.table.flat_outcome / unit).tolist() == pytest.approx([0.6 * 7.2 + 0.4 * 3.8, 3.8])
    assert plan.best_possible == pytest.approx(3.2 * unit, rel=1e-3)
    assert plan.needs.budget.iloc[-1] == pytest.approx(1.4, rel=0.03)
    assert plan.flat[:2] == ("17.6% s + 82.4% m", pytest.approx(4.4 * unit))  # 0.6 / 3.4 of "s"
    assert any("whoever the user is, on a budget of 1.824" in line for line in answer(plan))
    assert float(by_budget(plan)["(bound)"][1]) == pytest.approx(3.8 * unit, rel=1e-3)
    flat = cora_train.plan(
        result.scenario, objective="outcome", target=3.8 * unit, budget=[2], **SMALL
    ).flat
    error = np.hypot(0.6, 0.4) / np.sqrt(19)  # of the two cells' means
    ends = sorted(unit * (3.8 + z * error) for z in (-1.96, 1.96))
    assert flat.level == "m" and flat[2:] == pytest.approx(ends, rel=0.01)


@pytest.mark.parametrize("seed", range(3))
def test_the_best_mix_is_the_best_of_all_pairs_of_options(seed):
    rng = np.random.default_rng(seed)
    prices, times = np.sort(rng.lognormal(0, 2, 8)), rng.lognormal(0, 2, (3, 8))
    rows = [(f"job {j}", f"m{c}", prices[c], took) for (j, c), took in np.ndenumerate(times)]
    budget = (prices[1] + prices[2]) / 2
    result = cora_train.fit(
        pd.DataFrame(rows, columns=["job", "machine", "price", "took"]),
        features=["job"],
        complaint="took > 1",
        resources={"money": {"price": "price", "budget": budget}},
        **{"options": ["machine"], "truth": "measured", "outcome": "took", "better": "lower"},
    )
    means = times.mean(axis=0)
    pairs = [np.interp(budget, prices[[a, b]], means[[a, b]]) for a in (0, 1) for b in range(2, 8)]
    table = cora_train.plan(result.scenario, objective="outcome", budget=[budget], **SMALL).table
    assert table.flat_outcome[0] == pytest.approx(min(*pairs, *means[:2]))


def test_failed_runs_with_no_value_are_warned_of_once_and_on_the_plans_page(tmp_path):
    table = runs().assign(failed=0)
    table.loc[table.took > 12, ["took", "failed"]] = np.nan, 1
    result = cora_train.fit(
        table,
        features=["job"],
        complaint="failed == 1",
        resources={"money": {"price": PRICES, "budget": 2}},
        **{"options": ["machine"], "truth": "measured", "outcome": "took", "better": "lower"},
    )
    assert sum("'took'" in warning for warning in result.warnings) == 1
    cora_train.plan(result.scenario, budget=[2], out=tmp_path / "plan", **SMALL)
    assert "10 complaints have no value" in (tmp_path / "plan/report.html").read_text()


def test_a_mean_of_zero_is_not_shown_as_its_rounding_error():
    objective = Objective(Quantity(worst=-12.4, best=14.7))
    score = objective.score(objective.loss(0.0)) - 2e-15
    assert (objective.text(score), objective.text(2e-5)) == ("0.00", "0.00002000")


def test_the_interval_of_a_fitted_heavy_tail_holds_the_true_mean():
    rng = np.random.default_rng(0)
    load, cores = rng.random(1500), rng.integers(1, 5, 1500)
    took = np.exp(2 * load) / cores * rng.lognormal(-0.5, 1, 1500)
    result = cora_train.fit(
        pd.DataFrame({"load": load, "cores": cores, "took": took}),
        features=["load"],
        complaint="took > 3",
        resources={"cores": {"sets": "cores", "budget": 2}},
        **{"outcome": "took", "better": "lower", "objective": "outcome"},
    )
    assert result.verdicts == {"cores": "effect"} and not result.warnings
    assert result.outcome_rmse < result.constant_outcome_rmse == pytest.approx(took.std(), 0.01)
    rows = cora_train.plan(
        result.scenario, objective="outcome", budget=[1, 4], **SMALL | {"trials": 8, "horizon": 500}
    ).table
    true = (np.exp(2) - 1) / 2 / rows.budget
    assert (rows.outcome_low < true).all() and (true < rows.outcome_high).all()
    assert (rows.outcome_high - rows.outcome_low < true).all()


def test_options_with_ratings_and_no_features_through_the_command(cora, tmp_path):
    stars = {"<b>=a": [1, 2, 3], "llm:8b": [3, 4, 5]}
    rows = [(model, each) for model, given in stars.items() for each in given * 15]
    pd.DataFrame(rows, columns=["model", "stars"]).to_csv(tmp_path / "log.csv", index=False)
    flags = "fit", "log.csv", "--options", "model", "--rating", "stars", "--complaint", "stars < 3"
    flags += "--price", "usd=<b>=a:1,llm:8b:2.5", "--out", "w"
    assert "cheapest alone take 1" in cora(*flags, "--budget", 0.5).stderr
    assert not (tmp_path / "w").exists()
    done = cora(*flags, "--budget", 2)
    assert done.stdout.startswith("Verdict on the options: effect"), done.stderr
    document = tomllib.loads((tmp_path / "w/scenario.toml").read_text())
    assert (document["format"], document["options"]) == (3, ["model"])
    assert document["resources"] == {"usd": {"price": {"<b>=a": 1, "llm:8b": 2.5}, "budget": 2}}
    assert "<b>=a" not in (tmp_path / "w/report.html").read_text()
    assert pd.read_csv("w/response.csv").mean_rating.tolist() == pytest.approx([2, 4], abs=0.1)
    assert cora_gym.load_scenario("w/scenario.toml").options.names == tuple(stars)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (("--sets", "machine"), "use --options machine --price "),
        (("--options", "machine"), "needs --price"),
        (("--options", "machine", "--price", "s:1,m,xl:2"), "expected OPTION:PRICE"),
        (("--options", "machine", "--price", "s:1,s:2"), "repeats a name"),
        (("--sets", "cores", "--rating", "took"), "use --outcome took with --better"),
        (("--sets", "cores", "--objective", "outcome"), "needs real numbers"),
    ],
)
def test_the_command_says_which_flags_to_use(cora, tmp_path, flags, message):
    runs(0.5).assign(cores=1).to_csv(tmp_path / "log.csv", index=False)
    done = cora("fit", "log.csv", "--complaint", "took > 4", "--budget", 2, *flags)
    assert done.returncode and message in " ".join(done.stderr.split())
