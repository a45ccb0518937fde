"""The operator's whole way, on the two public tables as published."""

import pandas as pd
import pytest

from cora_agents import Allocator
from cora_train import evaluate

pytestmark = pytest.mark.slow
PLAN = ["--agents", "ooqra", "--horizon", 500, "--trials", 2, "--workers", 1, "--out", "plan"]


def test_the_comparison_on_the_tum_measurements(public_data):
    scenario = public_data / "tum-youtube/scenario.toml"
    table = evaluate(["none", "ooqra", "adaptive"], scenario=scenario, trials=2, workers=1).table
    none, ooqra, adaptive = table.complaint_rate
    assert none == pytest.approx(0.558, abs=0.012)
    assert table.bound[0] < adaptive < ooqra <= 0.37


def test_the_inria_table_goes_from_fit_through_plan_to_an_allocator(public_data, cora):
    folder = public_data / "inria-youtube"
    features = "dl_del_ms,ul_del_ms,dl_los,ul_los,dl_jit_ms,ul_jit_ms,ul_rat_kb"
    log = [
        folder / "grid_mos_1_A.csv",
        "--columns",
        folder / "header_mos.txt",
        "--features",
        features,
    ]
    resource = ["--resource", "bandwidth=dl_rat_kb", "--budget", 100, "--cap", 2000]
    assert cora("fit", *log, "--complaint", "QoE == 0", *resource, "--out", "inria").returncode == 0
    done = cora(
        "plan", "--scenario", "inria/scenario.toml", "--budget", "0,100", "--target", 0.01, *PLAN
    )
    assert "No budget reaches" in done.stdout
    rates = pd.read_csv("plan/plan.csv").groupby("budget").bound.first()
    assert rates[100] < rates[0] == pytest.approx(0.456, abs=0.01)

    live = Allocator.from_scenario("inria/scenario.toml", agent="ooqra")
    user = dict.fromkeys(features.split(","), 0) | {"ul_rat_kb": 1000, "dl_rat_kb": 125}
    assert 0 < live.allocate(user).amounts[0] <= 2000
