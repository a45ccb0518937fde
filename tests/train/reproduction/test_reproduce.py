"""The whole command, on episodes that are cut short."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import cora_train
from cora_agents.planning import bound as _bound
from cora_train.compare.trials import join
from cora_train.reproduction import jobs
from cora_train.reproduction.curves import Curves
from cora_train.reproduction.experiments import readings
from cora_train.reproduction.reproduce import EXPERIMENTS
from cora_train.runner import runner as _runner

HORIZON = 80


@pytest.fixture(scope="module", autouse=True)
def _short_episodes():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(_bound, "_USERS_ONE_RESOURCE", (500, 2000))
        for name, spec in jobs.worlds().items():
            short = replace(spec, scenario=replace(spec.scenario, horizon=HORIZON))
            patch.setitem(jobs.worlds(), name, short)
        yield


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    return cora_train.reproduce(trials=2, seed=3, out=tmp_path_factory.mktemp("paper"), workers=1)


def played(run, seeds):
    return join(piece() for piece in run.pieces(seeds).values())


@pytest.mark.slow
def test_each_figure_comes_as_png_pdf_and_data_and_is_in_the_report(made):
    pictures = list((made.folder / "figures").glob("*.png"))
    page = (made.folder / "report.html").read_text("utf-8")
    assert len(pictures) == page.count('src="data:image/png') > len(EXPERIMENTS)
    for picture in pictures:
        assert picture.with_suffix(".pdf").read_bytes().startswith(b"%PDF")
        assert len(pd.read_csv(picture.with_suffix(".csv"))) > 1
    assert not re.search(r'(src|href)="(?!data:|#)|\bnan\b', re.sub(r"base64,[^\"]*", "", page))


@pytest.mark.slow
def test_a_claims_figure_is_the_one_that_compare_gives(made):
    keywords = {"horizon": HORIZON, "enforce_budget": False, "trials": 2, "seed": 3, "workers": 1}
    score = cora_train.evaluate("roqra", "CORA-Hetero-v0", **keywords).table.iloc[0]
    row = pd.read_csv(made.folder / "claims.csv", index_col="id").loc["roqra-18"]
    assert row["ours"] == pytest.approx(score["complaint_rate"])
    assert row["ci_high"] == pytest.approx(score["ci_high"])
    assert row["spend"] == f"{score['spend']:.2f}"


@pytest.mark.slow
def test_the_manual_lists_every_claim(made, root):
    page = (root / "docs/claims.md").read_text("utf-8")
    listed = re.findall(r"^\| `([\w-]+)` \|", page, re.M)
    assert sorted(listed) == sorted(made.claims["id"])


@pytest.mark.slow
def test_the_command_takes_up_its_folder_and_refuses_other_settings(made, cora, monkeypatch):
    monkeypatch.setattr(_runner, "_run", lambda piece: pytest.fail("a piece was done again"))
    files = [path for path in made.folder.rglob("*") if path.is_file()]
    before = [path.read_bytes() for path in files]
    command = ["reproduce", "--seed", 3, "--workers", 1, "--out", made.folder]
    again = cora(*command, "--trials", 2)
    assert f"Verdicts on {len(made.claims)} claims" in again.stdout
    assert "trials was 2, now 3" in cora(*command, "--trials", 3).stderr
    assert [path.read_bytes() for path in files] == before


@pytest.mark.slow
@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_one_trial_settles_nothing(cora, tmp_path):
    assert cora("reproduce", "--trials", 1, "--workers", 1).returncode == 0
    (claims,) = map(pd.read_csv, tmp_path.glob("results/reproduce-*/claims.csv"))
    assert claims["ci_low"].isna().all()
    assert not claims["settled"].any()


@pytest.mark.parametrize("option", ["--trials=0", "--seed=-1", "--workers=0"])
def test_bad_input_is_one_line_and_no_folder(cora, tmp_path, option):
    failed = cora("reproduce", option)
    assert failed.stderr.startswith(f"Error: {option[2:].split('=')[0]} must be a whole number")
    assert not list(tmp_path.iterdir())


def test_what_the_watchers_see_does_not_depend_on_the_batch():
    runs = [job for experiment in EXPERIMENTS for job in experiment.JOBS]
    watched = {run.callback: run for run in reversed(runs) if getattr(run, "callback", None)}
    assert len(watched) >= 5
    for run in (replace(each, most_trials=None) for each in watched.values()):
        apart = join(played(run, seeds) for seeds in (range(1), range(1, 11)))
        np.testing.assert_equal(played(run, range(11)), apart)


def test_the_curves_end_at_the_totals():
    result = played(jobs.Run(jobs.GAUSSIAN, 10, callback=Curves), range(3))
    assert result["slot"][0, -1] == HORIZON
    for total in ("rate", "spend", "queue"):
        np.testing.assert_allclose(result[f"mean_{total}"][:, -1], result[total].ravel())


def test_the_readings_change_nothing_where_every_z_is_one():
    plain = played(jobs.Run(jobs.GAUSSIAN, 10), range(3))["rate"]
    blind = jobs.Run(jobs.GAUSSIAN, 10, readings.AssumesOne)
    believed = jobs.Run(jobs.GAUSSIAN, 10, "roqra", readings.AsBelieved)
    for run in (blind, believed):
        np.testing.assert_allclose(played(run, range(3))["rate"], plain, atol=1e-4)
    unlike = [
        played(replace(run, world=jobs.UNLIKE), range(3))["rate"] for run in (blind, believed)
    ]
    assert not np.allclose(*unlike)
