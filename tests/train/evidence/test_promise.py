import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from scipy.stats import norm

import cora_train

QUICK = {"agents": "none", "trials": 8, "horizon": 300, "workers": 1}


def world(frame, **resource):
    resources = {"extra": resource or {"effect": {"rate": 1}, "budget": 1}}
    return cora_train.fit(frame, features=["a"], complaint="stalls", resources=resources).scenario


def uniform(plan):
    return plan.table[plan.table.agent == "uniform"].set_index("budget")


def test_the_interval_covers_what_the_model_gets_wrong(traffic):
    def odds(rate, a, b):
        return -2.5 + 3 * (abs(rate - 5) > 3) + 0 * a

    frame = traffic(lambda a, b, noise: 10 * norm.cdf(noise), odds)
    row = uniform(cora_train.plan(world(frame), budget=[3], **QUICK)).loc[3]
    truth = expit(odds(np.linspace(0, 10, 1001) + 3, 0, 0)).mean()
    assert row.trials_high < row.ci_high and not row.trials_low < truth < row.trials_high
    assert row.ci_low < truth < row.ci_high
    assert (row.ci_low + row.ci_high) / 2 == pytest.approx(truth, abs=0.05)
    # The variance between the model's rate and the true one is half their squared difference.
    between = (truth - row.complaint_rate) ** 2 / 2
    assert (row.ci_high - row.ci_low) / 2 == pytest.approx(1.96 * np.sqrt(between), rel=0.2)


def test_the_interval_is_narrow_where_the_model_is_right(traffic):
    def odds(rate, a, b):
        return 1 - rate / 3

    frame = traffic(lambda a, b, noise: 10 * norm.cdf(noise), odds)
    row = uniform(cora_train.plan(world(frame), budget=[3], **QUICK)).loc[3]
    levels = np.minimum(np.linspace(0, 10, 1001) + 3, 10)  # Nobody gets more than the log's most.
    truth = expit(odds(levels, 0, 0)).mean()
    assert truth - 0.06 < row.ci_low < truth < row.ci_high < truth + 0.06


def test_the_interval_of_the_logs_own_rate_is_the_binomial_one(traffic):
    frame = traffic(lambda a, b, noise: noise, lambda rate, a, b: a - rate)
    row = uniform(cora_train.plan(world(frame), budget=[0], **QUICK)).loc[0]
    luck, log = row.trials_high - row.complaint_rate, 1.96 * frame.stalls.sem()
    assert (row.ci_high - row.ci_low) / 2 == pytest.approx(np.hypot(luck, log), rel=0.15)


def test_users_who_are_sent_where_nobody_like_them_was_are_counted(traffic):
    # Half of the users only ever had 0 to 4, and the others 6 to 10.
    frame = traffic(
        lambda a, b, noise: 6 * (a > 0) + 4 * norm.cdf(noise), lambda rate, a, b: 2 - rate / 2
    )
    rows = uniform(cora_train.plan(world(frame), budget=[0, 7], **QUICK))
    assert rows.no_overlap.tolist() == pytest.approx([0, 0.5], abs=0.06)


def test_a_log_that_cannot_tell_promises_nothing(traffic):
    frame = traffic(lambda a, b, noise: 5 + a, lambda rate, a, b: 5 - rate + a)
    plan = cora_train.plan(world(frame), budget=[1], **QUICK)
    row = uniform(plan).loc[1]
    assert plan.verdicts == {"extra": "cannot tell"}
    assert row.ci_low < expit(-1) and row.ci_high > 0.9


@pytest.mark.slow
def test_the_commands_give_the_verdict_the_total_and_the_flat_level(cora, scenario_file):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"rate": np.arange(1000) % 10 + 1, "delay": rng.random(1000)})
    frame["stalls"] = 1 * (rng.random(1000) < np.where(frame.rate < 5, 0.9, 0.05))
    flags = ["--scenario", scenario_file(frame.to_csv()), "--horizon", 200, "--trials", 2]
    flags += ["--agents", "uniform", "--workers", 1]
    assert cora("compare", *flags).stdout.startswith("Verdict on extra: effect")
    said = cora("plan", *flags, "--budget", 1, "--target", 0.6, "--out", "plan").stdout
    assert said.startswith("Recommendation: ") and "\nVerdict on extra: effect" in said
    assert "one flat level of 5 in all" in said
    assert "it takes from users who have more" in cora("fit", flags[1]).stdout
    row, needs = pd.read_csv("plan/plan.csv").iloc[0], pd.read_csv("plan/target.csv")
    assert row.total == 6.5 and row.flat_level in (5, 6)
    assert row.flat_rate == pytest.approx(frame.stalls[frame.rate.isin([5, 6])].mean(), abs=0.02)
    np.testing.assert_allclose(needs.total, needs.budget + 5.5)
