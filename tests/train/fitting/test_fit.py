import shutil
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from sklearn.metrics import log_loss, roc_auc_score

import cora_train
from cora_gym import load_scenario
from cora_gym.logs import open_log
from cora_train.fitting import report

FLAGS = ("--features", "delay", "--complaint", "stalled", "--resource", "rate", "--budget", 1)


def playbacks(slope=-2.0, rows=600):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"rate": rng.normal(size=rows), "delay": rng.normal(size=rows)})
    frame["chance"] = expit(slope * frame["rate"] + frame["delay"])
    return frame.assign(stalled=rng.random(rows) < frame["chance"])


def fit(frame, features=("delay",), effect=None, **keys):
    resources = {"extra": {"effect": effect or {"rate": 1}, "budget": 1}}
    return cora_train.fit(
        frame, features=features, complaint="stalled", resources=resources, **keys
    )


@pytest.fixture
def no_report(monkeypatch):
    """Drawing takes most of the time of a small fit."""
    monkeypatch.setattr(report, "write", lambda *given: None)


def test_the_figures_are_those_of_the_true_model(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    frame = playbacks(rows=3000)
    result = fit(frame)
    assert result.log_loss == pytest.approx(log_loss(frame.stalled, frame.chance), abs=0.02)
    assert result.auc == pytest.approx(roc_auc_score(frame.stalled, frame.chance), abs=0.015)
    assert result.constant_log_loss == pytest.approx(np.log(2), abs=0.005)
    bins = result.calibration
    assert bins.predicted.between(bins.ci_low, bins.ci_high).mean() >= 0.8
    at_budget = result.response.set_index("amount").complaint_rate[1.0]
    assert at_budget == pytest.approx(expit(frame.delay - 2 * frame.rate - 2).mean(), abs=0.03)
    assert not result.warnings and not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("frame", "effect", "message"),
    [
        (playbacks(0), {"rate": 1}, "held-out rows show no gain. In truth it may."),
        (playbacks(0, 20_000), {"rate": 1}, "no measurable effect: held-out rows show no gain"),
        (playbacks(2), {"rate": 1}, "wrong sign: it raises 'rate'"),
        (playbacks(), {"rate": 0}, "its effect is 0"),
        (playbacks().assign(rate=3), {"rate": 1}, "one value only"),
        (playbacks().assign(stalled=False), {"rate": 1}, "0 of 600 rows are complaints"),
    ],
)
def test_a_resource_that_does_not_help(frame, effect, message):
    result = fit(frame, effect=effect)
    assert len(result.warnings) == 1 and message in result.warnings[0]
    assert np.ptp(result.response.complaint_rate) == 0


def test_leaks_and_only_leaks_are_named():
    frame, rng = playbacks(), np.random.default_rng(1)
    frame = frame.assign(
        score=frame.stalled * -3 + rng.normal(size=600),
        waited=frame.stalled * (rng.random(600) < 0.6) * rng.exponential(size=600),
        quality=np.where(frame.rate + rng.normal(size=600) > 0, "high", "low"),
        ended=np.where(frame.stalled & (rng.random(600) < 0.12), np.nan, 1.0),
        city=rng.choice(list("abcdefgh"), 600),
    )
    result = fit(frame, ["delay", "score", "waited", "quality", "ended", "city"])
    named = {warning.split("'")[1] for warning in result.warnings if "leak" in warning}
    assert named == {"score", "waited", "ended"}
    assert any(each.startswith("'quality' moves with 'rate'") for each in result.warnings)
    assert result.dropped == {"no value for 'ended'": frame.ended.isna().sum()}


def test_a_frame_becomes_a_folder_that_can_move(tmp_path, no_report):
    frame = playbacks().assign(device=pd.Categorical(["tv", None, "phone"] * 200))
    result = fit(frame.set_index("delay"), ["delay", "device"], out=tmp_path / "a", horizon=9)
    moved = shutil.move(tmp_path / "a", tmp_path / "b") / "scenario.toml"
    with pytest.warns(UserWarning, match="used 400 of 600 rows") as caught:
        scenario, users = load_scenario(moved), open_log(moved).features
    assert all("used 400" in str(each.message) for each in caught) and scenario.horizon == 9
    np.testing.assert_array_equal(scenario.complaint(users), result.scenario.complaint(users))


def test_the_command_writes_a_world_and_shows_names_as_text(cora):
    name = "<b>$x^$ \\o/"
    playbacks().rename(columns={"rate": name}).to_csv("log.csv")
    done = cora(
        *("fit", "log.csv", "--complaint", "stalled", "--out", "world"),
        *("--resource", name, "--resource", f"@cpu=delay:-2,{name}:0.5"),
        *("--budget", "1:0.25", "--cap", 3, "--cap", 1),
    )
    assert done.returncode == 0 and "used 600 of 600 rows" in done.stdout
    assert tomllib.loads(Path("world/scenario.toml").read_text()) == {
        "format": 1,
        "data": "../log.csv",
        "features": [name, "delay"],
        "complaint": "stalled",
        "resources": {
            name: {"effect": {name: 1}, "budget": 1, "cap": 3},
            "@cpu": {"effect": {"delay": -2, name: 0.5}, "budget": 0.25, "cap": 1},
        },
    }
    page = Path("world/report.html").read_text("utf-8")
    assert "<b>" not in page and "&lt;b&gt;" in page and page.count("<img") == 3
    assert "'@cpu" in Path("world/response.csv").read_text()


def test_a_scenario_file_is_replaced_only_when_asked(cora, no_report):
    playbacks(rows=15).to_csv("log.csv")
    command, path = ("fit", "log.csv", *FLAGS, "--out", "world.toml"), Path("world.toml")
    assert cora(*command).returncode == 0
    path.write_text(mine := "# mine\n" + path.read_text())
    assert cora(*command).returncode == 0
    assert "add --force" in cora(*command, "--horizon", 7).stderr
    path.with_suffix(".model.npz").unlink()
    assert cora("fit", path).returncode == 0
    assert path.read_text() == mine and path.with_suffix(".model.npz").exists()
    assert cora(*command, "--horizon", 7, "--force").returncode == 0
    assert load_scenario(path).horizon == 7


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("log.csv",), "needs --complaint and --resource and --budget"),
        (("other.csv", *FLAGS), "no log at other.csv"),
        (("log.csv", *FLAGS, "--features", "chanse"), "Did you mean 'chance'"),
        (("log.csv", *FLAGS, "--cap", "25,000"), "expected a number"),
        (("log.csv", *FLAGS, "--budget", 2), "2 amount(s) for 1 --resource"),
        (("log.csv", *FLAGS, "--resource", "delay=-1", "--budget", 2), "COLUMN:-1"),
        (("log.csv", *FLAGS, "--columns", "names.txt"), "no file names.txt"),
        (("log.csv", *FLAGS, "--out", "."), "already holds other files"),
        (("world.toml", "--horizon", 5), "set horizon in the file"),
    ],
)
def test_bad_input_is_one_line_and_writes_nothing(cora, tmp_path, arguments, message):
    playbacks(rows=15).to_csv("log.csv")
    done = cora("fit", *arguments)
    assert done.returncode and message in done.stderr and done.stderr.count("\n") == 1
    assert [path.name for path in tmp_path.iterdir()] == ["log.csv"]


def test_float32_values_mean_what_their_digits_say():
    frame = playbacks().assign(ratio=np.resize([0.0, 0.1, 0.2], 600).astype(np.float32))
    resources = {"extra": {"effect": {"rate": 1}, "budget": np.float32(1)}}
    result = cora_train.fit(frame, features=["delay"], complaint="ratio > 0.1", resources=resources)
    assert result.complaint_rate == pytest.approx(1 / 3)


def test_a_categorical_of_numbers_is_a_category():
    frame = playbacks().assign(cell=pd.Categorical(np.resize([7, 12], 600)))
    assert {"cell=7", "cell=12"} < set(fit(frame, ["cell"]).scenario.feature_names)


def test_an_outlier_and_a_resource_that_is_an_outcome_are_named():
    frame = playbacks()
    far = frame.assign(rate=frame.rate.where(frame.index != 5, 1000))
    assert "'rate' reaches 1000" in " ".join(fit(far).warnings)
    measured = frame.assign(rate=frame.rate - 20 * frame.stalled)
    assert "'rate' may leak" in " ".join(fit(measured).warnings)


def test_the_fit_of_other_rows_is_replaced_only_by_force(tmp_path, no_report):
    log, out = tmp_path / "log.csv", tmp_path / "world"
    playbacks().to_csv(log)
    fit(log, out=out)
    before = (out / "scenario.model.npz").read_bytes()
    playbacks(slope=-1).to_csv(log)
    with pytest.raises(ValueError, match="other rows; add --force"):
        fit(log, out=out)
    assert (out / "scenario.model.npz").read_bytes() == before
    fit(log, out=out, force=True)
    assert (out / "scenario.model.npz").read_bytes() != before
