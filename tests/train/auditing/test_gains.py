"""An audit must not flatter: with missing answers, users who come back, or a gain that fades."""

from types import SimpleNamespace

import numpy as np
import pytest

import cora_train
from cora_agents import Allocator
from cora_gym.core.outcome import YES_NO
from cora_gym.logs import open_log
from cora_train.auditing import confidence
from cora_train.auditing.gains import Period, favours, gain


def audited(tmp_path, count, answer, user_ids=None, **options):
    """`answer(i, held)` is whether a user complains, or None. Only the holdout gets exactly 1."""
    rates = np.linspace(0, 10, 200)[:, None]
    site = {"coefficients": [1], "caps": 5, "budget": 1, "agent": "ooqra", "holdout": 0.5}
    users = np.random.default_rng(0).uniform(0, 10, (count, 1))
    with Allocator(rates, rates[:, 0] < 4, **site, journal=tmp_path / "live.db") as live:
        if user_ids is not None:
            users = users[user_ids]
        for i, (amounts, ticket) in enumerate(live.allocate_many(users, user_ids=user_ids)):
            if (complained := answer(i, amounts[0] == 1)) is not None:
                live.feedback(ticket, complained)
    return cora_train.audit(tmp_path / "live.db", **options)


def test_unhappy_users_who_answer_less_often_are_no_gain(tmp_path):
    unhappy, shy = np.random.default_rng(1).random((2, 3000)) < 0.5
    result = audited(
        tmp_path, 3000, lambda i, held: None if unhappy[i] and shy[i] > held else unhappy[i]
    )
    row = result.gains.iloc[0]
    assert (row.agent_answer_rate, row.holdout_answer_rate) == (pytest.approx(0.75, abs=0.04), 1)
    assert row.gain > 0.12
    assert row.gain_low == row.gain_worst < 0 < row.gain_best
    assert "no difference is shown, since the groups answer at different" in result.findings[0]
    assert "helps" not in " ".join(result.findings)
    assert row.gain_favours == "neither"


@pytest.mark.parametrize(
    ("complaints", "unhappy_answer", "content_answer", "favoured"),
    [  # Each for the agent, and then for the holdout.
        ((0.2, 0.5), (0.3, 0.3), (0.3, 0.3), "agent"),
        ((0.5, 0.2), (0.3, 0.3), (0.3, 0.3), "holdout"),
        ((0.2, 0.5), (0.9, 0.9), (0.4, 0.4), "agent"),  # The gain itself lowers the answer rate.
        ((0.2, 0.2), (0.1, 0.3), (0.3, 0.3), "neither"),
        ((0.5, 0.5), (0.3, 0.3), (0.6, 0.3), "neither"),
    ],
)
def test_with_few_answers_a_true_gain_is_told_from_a_change_in_who_answers(
    complaints, unhappy_answer, content_answer, favoured
):
    held, luck, chatty = np.random.default_rng(0).random((3, 8000))
    held = (held < 0.3).astype(int)
    unhappy = luck < np.take(complaints, held)
    answers = chatty < np.where(
        unhappy, *(np.take(p, held) for p in (unhappy_answer, content_answer))
    )
    columns = {"complaint": np.where(answers, unhappy, np.nan), "silence": luck * np.nan}
    columns["group"] = np.where(held, "holdout", "agent")
    records = SimpleNamespace(users=np.arange(8000), columns=columns)
    period = Period(records.users, 0.3, 0.0)
    assert abs(gain(records, period, YES_NO).value) > 0.1
    assert favours(records, period, YES_NO) == favoured


@pytest.mark.parametrize(
    ("missing", "verdict"), [(0.03, "agent helps"), (0.4, "favour the agent (")]
)
def test_a_gain_is_claimed_only_if_no_missing_answers_could_undo_it(tmp_path, missing, verdict):
    luck, silent = np.random.default_rng(1).random((2, 3000))
    result = audited(
        tmp_path, 3000, lambda i, held: None if silent[i] < missing else luck[i] < 0.2 + 0.3 * held
    )
    row, table = result.gains.iloc[0], result.table.set_index("group")
    assert verdict in result.findings[0]
    assert 0 < row.gain_low < 0.3 < row.gain_high
    least = table.complaint_rate * table.answers / table.users
    most = least + 1 - table.answers / table.users
    assert row.gain_worst == pytest.approx(least.holdout - most.agent - 0.06, abs=0.02)
    assert row.gain_best == pytest.approx(most.holdout - least.agent + 0.06, abs=0.02)


def test_the_recent_gain_shows_what_the_overall_one_hides(tmp_path, cora):
    luck = np.random.default_rng(1).random(6000)
    result = audited(tmp_path, 6000, lambda i, held: luck[i] < 0.3 + 0.3 * (held and i < 4000))
    row = result.gains.iloc[0]
    assert row.recent_users == 2000
    assert row.recent_gain_low < 0 < row.recent_gain_high < row.gain_low
    assert "Over the latest 2,000 of them: no difference is shown yet" in result.findings[1]
    assert "The gain has fallen" in result.warnings[0]
    done = cora("audit", "live.db", "--recent", "4000")
    assert "Over the latest 4,000 of them: the agent helps" in done.stdout, done


def test_the_same_answer_from_one_user_many_times_counts_once(tmp_path):
    unhappy = np.random.default_rng(1).random(200) < 0.4
    once, often = (
        audited(tmp_path / str(n), 200, lambda i, _: unhappy[i % 200], np.tile(np.arange(200), n))
        for n in (1, 5)
    )
    columns = ["distinct_users", "ci_low", "ci_high", "gain_low", "gain_high"]
    np.testing.assert_allclose(once.table[columns], often.table[columns], atol=1e-6)
    assert often.table.users.sum() == 1000


def test_users_who_seem_to_come_back_with_no_id_are_pointed_out(tmp_path):
    site = {"coefficients": [1], "caps": 5, "budget": 1, "agent": "ooqra", "holdout": 0.5}
    with Allocator([], [], **site, journal=tmp_path / "live.db") as live:
        live.allocate_many(np.arange(100)[:, None] % 20)
    assert "80% of the users had the very" in cora_train.audit(tmp_path / "live.db").warnings[-1]


VISITS = {  # Each user's share of them.
    "alike": np.ones(300),
    "heavy users": 1 / np.arange(1, 3001),
    "a few bots": np.r_[np.full(5, 500), np.ones(5000)],
}


def simulate(visits, runs=300, count=6000, holdout=0.2):
    """Users differ widely, and the heavy ones complain more. Yields looks, with both true rates."""
    rng, shares = np.random.default_rng(0), VISITS[visits] / VISITS[visits].sum()
    for _ in range(runs):
        own = np.where(shares > 0.005, 0.9, rng.beta(0.3, 0.6, len(shares)))
        users, held = rng.choice(len(shares), count, p=shares), rng.random(len(shares)) < holdout
        chances = own[users], 0.9 * own[users]
        values = 1.0 * (rng.random(count) < np.where(held[users], *chances))
        yield [
            (values[:n], users[:n], held[users[:n]], [each[:n].mean() for each in chances])
            for n in np.geomspace(100, count, 8).astype(int)
        ]


@pytest.mark.parametrize("visits", VISITS)
def test_with_ids_the_truth_is_covered_at_every_look_and_without_them_it_is_not(visits):
    def misses(values, users, held, truth):
        tallies = (confidence.tally(values, users, own) for own in (held, ~held))
        return confidence.log_paired_mixture(*tallies, truth, 0.25) >= -np.log(0.05)

    runs = list(simulate(visits))
    assert np.mean([any(misses(*look) for look in run) for run in runs]) <= 0.05
    blind = [misses(values, np.arange(len(values)), *rest) for *_, (values, _, *rest) in runs]
    assert np.mean(blind) > 0.3


def test_the_gain_is_the_one_that_the_simulation_checks():
    values, users, held, _ = next(simulate("heavy users"))[-1]
    columns = {"complaint": values, "group": np.where(held, "holdout", "agent")}
    records = SimpleNamespace(users=users, columns=columns | {"silence": values * np.nan})
    found = gain(records, Period(np.arange(len(users)), 0.2, 0.0), YES_NO)
    tallies = (confidence.tally(values, users, own) for own in (held, ~held))
    assert found[1:3] == found[3:] == confidence.difference_interval(*tallies, 0.25)


def test_the_audits_log_tells_a_fit_who_came_back(tmp_path):
    rates, ids = np.linspace(0, 10, 200)[:, None], [f"u{i % 20}" for i in range(100)] + [None] * 30
    site = {"coefficients": [1], "caps": 5, "budget": 1, "agent": "ooqra", "pilot": 1.0}
    with Allocator(rates, rates[:, 0] < 4, **site, journal=tmp_path / "live.db") as live:
        for i, user in enumerate(ids):
            live.feedback(live.allocate(rates[i], user_id=user)[1], i % 3 == 0)
    folder = cora_train.audit(tmp_path / "live.db", out=tmp_path / "out").folder
    for name in ("log", "pilot"):
        users = open_log(folder / f"{name}.toml").users
        assert sorted(np.bincount(users)) == [1] * 30 + [5] * 20
        assert (users[:80] == users[20:100]).all()
