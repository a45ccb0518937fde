"""The two public tables, as they are published."""

import numpy as np
import pytest

from cora_gym import load_scenario
from cora_gym.logs import open_log
from cora_gym.logs.truth.boosting import Folds
from cora_train.fitting.leaks import leaks

HONEST = "dl_rat_kb,dl_del_ms,ul_del_ms,dl_los,ul_los,dl_jit_ms,ul_jit_ms,ul_rat_kb"
OUTCOMES = (
    "MOS,bufferSizeWhenStart,clen_audio,clen_video,getVideoLoadedFraction,join_time,resolution,"
    "stallingNumber,totalStallDuration,ts_startPlaying"
)


@pytest.mark.slow
def test_tum(public_data):
    path = public_data / "tum-youtube" / "scenario.toml"
    log, scenario = open_log(path), load_scenario(path)
    assert len(log.features) == 12_472
    assert scenario.complaint(log.features).mean() == pytest.approx(0.558, abs=0.002)
    helped = np.minimum(log.features + 25_000 * log.coefficients.T, log.upper)
    assert scenario.complaint(helped).mean() == pytest.approx(0.47, abs=0.01)


@pytest.mark.slow
def test_inria(public_data, cora):
    folder = public_data / "inria-youtube"
    done = cora(
        *("fit", folder / "grid_mos_1_A.csv", "--columns", folder / "header_mos.txt"),
        *("--features", HONEST, "--complaint", "QoE == 0", "--resource", "dl_rat_kb"),
        *("--budget", 100, "--out", "inria"),
    )
    assert "used 5,298 of 5,298 rows" in done.stdout and "0.456" in done.stdout
    assert done.stdout.count("Warning") == 1 and "30 names for 29 columns" in done.stdout
    assert not open_log("inria/scenario.toml").notes


@pytest.mark.filterwarnings("ignore:grid_mos")
@pytest.mark.parametrize("outcome", OUTCOMES.split(","))
def test_the_outcomes_of_inria_leak(public_data, read, outcome):
    folder = public_data / "inria-youtube"
    log = read(
        data=str(folder / "grid_mos_1_A.csv"),
        columns=(folder / "header_mos.txt").read_text().strip().split(","),
        features=[*HONEST.split(","), outcome],
        complaint="QoE == 0",
        resources={"rate": {"effect": {"dl_rat_kb": 1}, "budget": 100, "cap": 1000}},
    )
    found = leaks(log, Folds(log.features, log.complaints))
    assert [leak.split("'")[1] for leak in found] == [outcome]


@pytest.mark.parametrize("rule", ["failed == 1", "seconds > 16", "seconds > 99"])
def test_a_workload_that_decides_the_complaint_does_not_leak(public_data, read, rule):
    log = read(
        data=str(public_data / "multi-cloud" / "runs.csv"),
        features=["workload", "deadline"],
        options=["provider", "machine", "nodes"],
        complaint=rule,
        resources={"dollars": {"price": "dollars_per_hour", "budget": 1}},
    )
    assert not list(leaks(log, Folds(log.features, log.complaints)))
