import runpy
import shutil

import numpy as np
import pandas as pd
import pytest

import cora_train
from cora_agents import Allocator
from cora_gym.logs import open_log


def links(journal, **options):
    rates = np.linspace(0, 10, 200)[:, None]
    site = {"coefficients": [1], "caps": 5, "budget": 1, "agent": "ooqra", "theta": 50}
    return Allocator(rates, rates[:, 0] < 4, journal=journal, **site | options)


def serve(live, count, answer=True):
    for rate in np.random.default_rng(live.users).uniform(0, 10, count):
        amounts, ticket = live.allocate([rate])
        complained = rate + amounts[0] < 4
        if answer:
            live.feedback(ticket, complained)
        yield ticket, amounts[0], rate + amounts[0], complained


def test_the_command_counts_what_was_served_and_keeps_an_earlier_look(cora, tmp_path):
    with links("live.db", holdout=0.3, pilot=0.1) as live:
        served = pd.DataFrame(serve(live, 2000), columns=["ticket", "got", "rate", "complained"])
        done = cora("audit", "live.db", "--out", "out")
        assert "the agent helps" in done.stdout, done
        table, log = (pd.read_csv(f"out/{name}.csv") for name in ("audit", "log"))
        np.testing.assert_allclose(
            log[["ticket", "amount", "x1", "complaint"]], served.astype(float)
        )
        by = served.groupby(log.group)
        assert table.group.tolist() == ["agent", "holdout", "pilot"]
        assert table.users.tolist() == table.answers.tolist() == by.size().tolist()
        np.testing.assert_allclose(
            table[["complaint_rate", "spend"]], by[["complained", "got"]].mean()
        )
        assert table.ci_low[1] < 0.3 < table.ci_high[1]  # An equal share leaves rates under 3.
        assert table.gain[0] == pytest.approx(table.complaint_rate[1] - table.complaint_rate[0])
        chosen = pd.read_csv("out/decisions.csv").groupby("group").mean(numeric_only=True)
        assert chosen.group_probability.tolist() == pytest.approx([0.6, 0.3, 0.1])
        assert chosen.propensity["pilot"] == pytest.approx(1 / 5)
        assert live.archive("old.db", older_than=0) == 2000
        list(serve(live, 10, answer=False))
    done = cora("audit", "live.db", "--out", "out")
    assert "2,000 decisions are left out" in done.stderr
    assert "Only 0% of the users" in done.stderr
    assert pd.read_csv("out/earlier/1/audit.csv").equals(table)
    assert cora_train.audit(["live.db", "old.db"]).table.users.sum() == 2010
    links("other.db").close()
    (tmp_path / "text").write_text("no journal " * 20)
    for message, arguments in {
        "different journals": ["live.db", "other.db"],
        "other settings": ["other.db", "--out", "out"],
        "there is no journal": ["absent.db"],
        "is not a journal": ["text"],
    }.items():
        assert message in cora("audit", *arguments).stderr
    assert "gain is not measured" in cora("audit", "other.db").stdout


def test_a_change_of_shares_does_not_pass_for_a_gain(tmp_path):
    """Nothing helps here. Users complain less later, when the holdout happens to be smaller."""
    rng = np.random.default_rng(0)
    with links(tmp_path / "live.db") as live:
        for holdout, chance in (0.8, 0.9), (0.2, 0.1):
            live.set_shares(holdout=holdout)
            for ticket, *_ in serve(live, 400, answer=False):
                live.feedback(ticket, rng.random() < chance)
    result = cora_train.audit(tmp_path / "live.db")
    assert result.table.ci_high[0] < result.table.ci_low[1]
    assert (
        (result.gains.gain_low < 0).tolist() == (result.gains.gain_high > 0).tolist() == [True] * 2
    )
    assert "shares have changed" in result.warnings[-1]


def test_ratings_several_resources_and_the_shadow_reach_a_log_that_fits(tmp_path):
    rng = np.random.default_rng(0)

    def stars(x):
        return np.clip(x.min(axis=-1).round(), 1, 5)

    history = pd.DataFrame(rng.uniform(0, 5, (100, 2)), columns=["rating", "cpu"])
    options = {"coefficients": np.eye(2), "caps": 2, "budget": [0.5, 0.8], "agent": "ooqra"}
    options |= {"scale": (1, 5), "complaint_ratings": [1], "holdout": 0.3, "pilot": 0.3}
    with Allocator(history, None, stars(history.values), journal=tmp_path / "a", **options) as live:
        for i, x in enumerate(rng.uniform(0, 4, (300, 2))):
            amounts, ticket = live.shadow(x, [1, 0]) if i < 50 else live.allocate(x)
            live.feedback(ticket, stars(x + ([1, 0] if i < 50 else amounts)))
    result = cora_train.audit(tmp_path / "a", out=tmp_path / "out")
    table, log = result.table.set_index("group"), result.log
    assert (table.spend["holdout"], table.spend["shadow"]) == ("0.5 0.8", "1 0")
    assert (log.live_rating == stars(log[["rating", "cpu"]].values)).all()
    assert table.mean_rating.to_dict() == pytest.approx(
        log.groupby("group").live_rating.mean().to_dict()
    )
    gain = table.mean_rating["agent"] - table.mean_rating["holdout"]
    assert result.gains.rating_gain[0] == pytest.approx(gain)
    read = open_log(tmp_path / "out/log.toml")
    np.testing.assert_array_equal(
        [read.ratings, read.complaints], log[["live_rating", "complaint"]].T
    )


@pytest.mark.slow
@pytest.mark.parametrize(("effect", "verdict"), [(1.0, "effect"), (0.0, "no effect")])
def test_a_pilot_turns_cannot_tell_into_a_verdict(root, tmp_path, effect, verdict):
    loop = runpy.run_path(str(root / "benchmarks/pilot.py"))["loop"]
    before, audit, after = loop(tmp_path, effect, users=2000, pilot=0.8)
    assert (before.verdicts, after.verdicts) == ({"rate": "cannot tell"}, {"rate": verdict})
    assert len(open_log(audit.folder / "log.toml").features) == 2000


def test_a_stored_journal_opens_whole(root, tmp_path):
    """It is `links(holdout=0.2, pilot=0.2)` after `serve` of 30, an archive, then 20 and 1 open.

    The last 11 are only in its buffer, as after a kill.
    """
    folder = shutil.copytree(root / "tests/stored/journal-1", tmp_path / "stored")
    table = cora_train.audit([folder / "live.db", folder / "archive.db"]).table
    assert (table.users.sum(), table.answers.sum()) == (51, 50)
    with (
        Allocator.load(folder / "live.db") as old,
        links(tmp_path / "new", holdout=0.2, pilot=0.2) as new,
    ):
        for count, answer in (30, True), (20, True), (1, False):
            list(serve(new, count, answer))
        assert old.spent == pytest.approx(new.spent) == (table.users * table.spend).sum()
        amounts = [[amount for _, amount, *_ in serve(each, 30)] for each in (old, new)]
        np.testing.assert_allclose(*amounts, atol=1e-6)
        assert old.feedback(3316647, False)


@pytest.mark.slow
def test_a_replay_of_the_tum_cells_covers_the_known_gain(root, public_data, tmp_path):
    replay = runpy.run_path(str(root / "benchmarks/replay.py"))["replay"]
    path = public_data / "tum-youtube/measured.toml"
    result, known = replay(path, tmp_path / "live.db", 3000, agent="ooqra")
    low, high = result.gains.loc[0, ["gain_low", "gain_high"]]
    assert low < known < high < low + 0.25


def test_a_pilot_that_the_budget_cuts_is_reported(tmp_path):
    with links(tmp_path / "live.db", pilot=0.9, holdout=0.1, overdraft=0) as live:
        list(serve(live, 50))
    result = cora_train.audit(tmp_path / "live.db")
    assert "of the pilot's amounts were cut" in result.warnings[0]
    assert "gain is not measured" in result.findings[0]
