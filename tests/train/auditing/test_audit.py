import runpy
import shutil

import numpy as np
import pandas as pd
import pytest
import tomli_w

import cora_train
from cora_agents import Allocator
from cora_gym import Options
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


PRICES, SPEEDS = {"small": 0.1, "large": 0.4, "gpu": 1.0}, {"small": 1, "large": 4, "gpu": 9}


def machines(journal, **options):
    """The outcome is the work done in a second, of which more is better."""
    work, got = np.linspace(1, 8, 90), np.resize([*PRICES], 90)
    history = {"history_options": got, "history_outcomes": [*map(SPEEDS.get, got)] / work}
    site = {"options": Options([*PRICES.values()], [*PRICES]), "better": "higher", "limit": 0.75}
    site |= {"budget": 0.3, "agent": "ooqra", "theta": 2, "holdout": 0.3, "pilot": 0.2}
    return Allocator(work[:, None], journal=journal, **history, **site | options)


def run_jobs(live, count):
    for work in np.random.default_rng(live.users).uniform(1, 8, count):
        decision = live.allocate([work])
        live.feedback(decision.ticket, outcome := SPEEDS[decision.option] / work)
        yield decision.option, PRICES[decision.option], outcome, outcome < 0.75


def test_options_and_real_outcomes_are_audited_with_no_interval_for_the_mean(cora):
    with machines("live.db") as live:
        served = pd.DataFrame(run_jobs(live, 400), columns=["option", "price", "speed", "slow"])
        proposed = live.shadow([1.0], "gpu", caps=0.1)
        done = cora("audit", "live.db", "--out", "out")
        assert "A mean outcome has no interval" in done.stdout, done
        table, gains, log, chosen = (
            pd.read_csv(f"out/{name}.csv") for name in ("audit", "gain", "log", "decisions")
        )
        live.feedback(proposed.ticket, False)
    means = served.groupby(log.group).mean(numeric_only=True)
    np.testing.assert_allclose(table[["spend", "mean_outcome", "complaint_rate"]][:3], means)
    assert gains.outcome_gain[0] == pytest.approx(means.speed["agent"] - means.speed["holdout"])
    assert table[["outcome_low", "outcome_high"]].isna().all(axis=None)
    assert gains[["outcome_gain_low", "outcome_gain_high"]].isna().all(axis=None)
    assert gains.gain_low[0] < gains.gain[0] < gains.gain_high[0]
    assert log.option.tolist() == served.option.tolist()
    read = open_log("out/log.toml")
    np.testing.assert_allclose([read.outcomes, read.complaints], [served.speed, served.slow])
    assert dict(zip(read.options.names, read.options.prices[:, 0], strict=True)) == PRICES
    assert (read.outcome.better, read.outcome.limit, read.budget) == ("higher", 0.75, 0.3)
    last = chosen.iloc[-1][["option", "amount", "proposed_option", "proposed", "cap", "budget"]]
    assert last.tolist() == ["gpu", 1, proposed.option, 0.1, 0.1, 0.3]
    assert "1 answers said only yes or no" in cora_train.audit("live.db", out="later").warnings[0]
    assert len(open_log("later/log.toml").complaints) == 401


def runs(folder, **keys):
    """Each job on each machine, but for the job `c`, which cannot run on two nodes."""
    cells = [(job, m, n) for job in "abc" for m in ("01", "x") for n in (1, 2)]
    table = pd.DataFrame(cells, columns=["job", "option", "nodes"]).query("job != 'c' | nodes < 2")
    table["amount"] = 0.1 * table.nodes + 0.05 * (table.option == "x")
    table["seconds"] = table.job.map({"a": 1, "b": 2, "c": 3}) / table.amount
    pd.concat([table] * 5).assign(deadline=12).to_csv(folder / "runs.csv", index=False)
    document = {"data": "runs.csv", "features": ["job"], "options": ["option", "nodes"]}
    document |= {"outcome": "seconds", "better": "lower", "complaint": "seconds > deadline"}
    document |= {"truth": "measured", "resources": {"cost": {"price": "amount", "budget": 0.2}}}
    (folder / "runs.toml").write_text(tomli_w.dumps(document | keys))
    return folder / "runs.toml"


def test_options_go_from_a_log_through_a_journal_to_a_log_with_the_same_columns(tmp_path):
    settings = {"agent": "ooqra", "pilot": 0.5, "unknown": "serve", "journal": tmp_path / "live.db"}
    Allocator.from_scenario(runs(tmp_path), **settings).close()
    got = []
    with Allocator.from_scenario(runs(tmp_path), **settings) as live:
        for job in ["a", "b", "c", "new"] * 40:
            decision = live.allocate({"job": job})
            live.feedback(decision.ticket, len(got) / 7, complained=len(got) % 3 == 0)
            got.append({"job": job, "name": decision.option} | decision.option_values)
    got = pd.DataFrame(got)
    assert got.groupby("job").nodes.max().to_dict() == {"a": 2, "b": 2, "c": 1, "new": 1}
    assert (got.name == got.option + "/" + got.nodes.astype(int).astype(str)).all()
    log = cora_train.audit(tmp_path / "live.db", out=tmp_path / "out").log
    assert log[["option", "nodes"]].equals(got[["option", "nodes"]])
    with pytest.warns(UserWarning, match="used 120 of 160 rows"):  # The new job has no features.
        read = open_log(tmp_path / "out/log.toml")
    assert read.options.values == open_log(runs(tmp_path)).options.values
    np.testing.assert_allclose(read.outcomes, np.flatnonzero(got.job != "new") / 7)
    with pytest.raises(ValueError, match="'new'"):
        Allocator.from_scenario(runs(tmp_path), agent="ooqra").allocate({"job": "new"})
    for user in {}, []:
        alike = Allocator.from_scenario(runs(tmp_path, features=[]), agent="ooqra")
        assert alike.allocate(user).option == "x/2"  # The fastest, since the queue is empty.


@pytest.mark.slow
@pytest.mark.parametrize(("effect", "verdict"), [(1.0, "effect"), (0.0, "cannot tell")])
def test_a_pilot_turns_cannot_tell_into_a_verdict(root, tmp_path, effect, verdict):
    loop = runpy.run_path(str(root / "benchmarks/pilot.py"))["loop"]
    before, audit, after = loop(tmp_path, effect, users=2000, pilot=0.8)
    assert (before.verdicts, after.verdicts) == ({"rate": "cannot tell"}, {"rate": verdict})
    assert "all but fix" not in str(after) and ("enough to tell" in str(after)) == (not effect)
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
