import pickle
import shutil

import numpy as np
import pandas as pd
import pytest

from cora_agents import Allocator
from cora_agents.paper.ooqra import OOQRA
from cora_gym import Options

NAMES = ["large", "small", "gpu", "spot"]
PRICES, SPEEDS = np.array([0.4, 0.1, 1.0, 0.2]), np.array([4.0, 1.0, 9.0, 2.0])
OPEN = np.array([[1, 1, 1, 1], [1, 0, 0, 1]], bool)  # by region
MACHINES = Options(PRICES, NAMES, available=OPEN, by=1)
AGENTS = ["ooqra", "roqra", "adaptive"]


def users(count, seed=1):
    """The work to be done, and the region."""
    rng = np.random.default_rng(seed)
    return np.column_stack([rng.uniform(0, 8, count), rng.integers(2, size=count)])


def arguments(**changes):
    x = users(200, 0)
    got = np.where(x[:, 1], np.resize([0, 3], 200), np.arange(200) % 4)
    history = {"history_features": x, "history_options": got}
    history["history_outcomes"] = x[:, 0] / SPEEDS[got]
    rest = {"options": MACHINES, "better": "lower", "limit": 1.5, "budget": 0.3, "agent": "ooqra"}
    return history | rest | changes


def serve(live, count, seed=1):
    """The users, and the numbers of their options."""
    xs, numbers = users(count, seed), []
    for x in xs:
        decision = live.allocate(x)
        numbers.append(number := NAMES.index(decision.option))
        assert decision.amounts == PRICES[number]
        assert live.feedback(decision.ticket, x[0] / SPEEDS[number])
    return xs, np.array(numbers)


@pytest.fixture
def jobs(line):
    def make(**changes):
        line.opened.append(Allocator(**arguments(**changes)))
        return line.opened[-1]

    return make


@pytest.mark.parametrize("agent", AGENTS)
@pytest.mark.parametrize("overdraft", [0, 3])
def test_each_gets_an_option_that_is_open_to_them_within_the_budget(jobs, agent, overdraft):
    live = jobs(agent=agent, overdraft=overdraft, holdout=0.2, pilot=0.2)
    xs, numbers = serve(live, 300)
    assert OPEN[xs[:, 1].astype(int), numbers].all()
    assert set(numbers) == {0, 1, 2, 3}
    assert (PRICES[numbers].cumsum() <= 0.3 * np.arange(1, 301) + overdraft + 1e-6).all()
    assert live.spent == pytest.approx(PRICES[numbers].sum())
    assert {live.allocate([8, 0], caps=0.25).option for _ in range(20)} <= {"small", "spot"}


def test_a_decision_is_still_a_pair(jobs, line):
    amounts, ticket = decision = jobs().allocate([0.1, 0], caps=0.1)
    assert (amounts, ticket, decision.option) == (0.1, decision.ticket, "small")
    assert pickle.loads(pickle.dumps(decision)).option == "small"
    assert "option='small'" in repr(decision)
    assert (decision.option_values, line.allocator().allocate([0, 0]).option) == (None, None)


def test_for_the_best_mean_it_beats_every_mix_that_ignores_the_user(jobs):
    """Time is convex in the price, so the best such mix is half `spot` and half `large`."""
    xs, numbers = serve(jobs(agent="adaptive", objective="outcome", overdraft=3), 800)
    assert (xs[:, 0] / SPEEDS[numbers]).mean() < 0.95 * xs[:, 0].mean() * (1 / 2 + 1 / 4) / 2


def test_the_holdout_spends_its_share_and_the_pilots_propensity_is_true(jobs, line):
    """Weighted by 1 / propensity, the pilot's users count each option that they could get once."""
    live = jobs(journal=line.journal, holdout=0.3, pilot=0.5, overdraft=0)
    for _ in range(1500):
        live.allocate([4.0, 0])
    rows = line.rows()
    holdout, pilot = (rows["group"] == name for name in ("holdout", "pilot"))
    assert rows["amounts"][holdout, 0].mean() == pytest.approx(0.3, abs=0.005)
    assert rows["cut"][pilot].mean() > 0.1
    small, chances = rows["amounts"][pilot, 1] == 1, rows["propensity"][pilot]
    assert (chances[~small] == 1 / 4).all()
    assert (small / chances).mean() == pytest.approx(1, abs=0.15)
    assert small.mean() * 4 > 1.4  # What a propensity that ignored the cuts would give.


def test_several_users_with_two_resources_keep_to_a_shared_cap(jobs):
    prices = np.column_stack([PRICES, [1, 2, 0, 5]])
    live = jobs(options=Options(prices, NAMES, available=OPEN, by=1), budget=[0.5, 5], pilot=0.3)
    for seed in range(30):
        decisions = live.allocate_many(xs := users(4, seed), shared_cap=[1.7, 9])
        numbers = [NAMES.index(each.option) for each in decisions]
        np.testing.assert_array_equal([each.amounts for each in decisions], prices[numbers])
        assert OPEN[xs[:, 1].astype(int), numbers].all()
        assert (prices[numbers].sum(axis=0) <= [1.7 + 1e-6, 9]).all()
    with pytest.raises(ValueError, match="floors alone"):
        live.allocate_many([[1, 1]] * 4, shared_cap=[1.5, 9])


def test_a_user_of_unknown_kind_gets_only_what_is_open_to_all(jobs):
    strict, lenient = jobs(), jobs(unknown="serve", holdout=0.3, pilot=0.3)
    for region in -1, 0.2, 7:
        with pytest.raises(ValueError, match="not in the table of who can get which option"):
            strict.allocate([1, region])
    for region in np.nan, -1:
        got = {lenient.allocate([work, region]).option for work in np.linspace(0, 8, 40)}
        assert got == {"large", "spot"}
    apart = Options(PRICES, NAMES, available=[[0, 1, 1, 0], [1, 0, 0, 1]], by=1)
    with pytest.raises(ValueError, match="no option is open to everyone"):
        jobs(options=apart, unknown="serve").allocate([1, np.nan])


@pytest.mark.parametrize("journal", [False, True])
def test_the_agent_learns_the_outcome_at_the_option_that_was_given(
    jobs, line, monkeypatch, journal
):
    with jobs(journal=line.journal if journal else None) as first:
        tickets = [first.shadow([6.0, 0], given).ticket for given in ("gpu", 1, "spot", "large")]
        first.save(line.journal.with_name("saved"))
    live, seen = line.load(line.journal if journal else line.journal.with_name("saved")), []

    def learn(_, answers):
        seen.extend(np.column_stack([answers.features[0], *answers.outcomes, *answers.complaints]))

    monkeypatch.setattr(OOQRA, "learn", learn)
    assert live.feedback(tickets[0], 0.42)
    assert live.feedback(tickets[1], outcome=np.float32(6), complained=True)
    assert live.feedback(tickets[2], 1.5)
    assert live.feedback(tickets[3], True)
    assert (live.users, live.spent) == (0, 0)
    expected = [(2, 0.42, 0), (1, 6, 1), (3, 1.5, 0), (0, np.nan, 1)]
    np.testing.assert_equal(seen, [np.r_[6, 0, np.eye(4)[n], n, y, c] for n, y, c in expected])


@pytest.mark.parametrize("agent", AGENTS)
def test_a_bare_yes_or_no_teaches_as_much_about_complaints(jobs, agent):
    got = []
    for bare in False, True:
        live, names = jobs(agent=agent), []
        for x in users(80):
            decision = live.allocate(x)
            seconds = x[0] / SPEEDS[NAMES.index(decision.option)]
            live.feedback(decision.ticket, seconds > 1.5 if bare else seconds)
            names.append(decision.option)
        got.append(names)
    assert got[0] == got[1]


@pytest.mark.parametrize("agent", AGENTS)
def test_a_loaded_allocator_goes_on_exactly(jobs, agent, tmp_path):
    live = jobs(agent=agent, objective="outcome", holdout=0.1, pilot=0.1)
    serve(live, 60)
    live.save(tmp_path / "saved")
    twin = Allocator.load(tmp_path / "saved")
    for each in live, twin:
        each.set_budget(0.5)
    np.testing.assert_array_equal(serve(live, 100, 2)[1], serve(twin, 100, 2)[1])


STORED = {  # The open ticket, and the spend.
    "format-3-allocators/ooqra.npz": (2628902, 14.4),
    "format-3-allocators/adaptive.npz": (2637962, 11.9),
    "journal-2/ooqra.db": (2682276, 14.4),
    "journal-2/adaptive.db": (2659303, 11.8),
}


@pytest.mark.parametrize("name", STORED)
def test_a_stored_file_still_opens(jobs, line, root, tmp_path, name):
    """Each is `new` after `serve(new, 40)` and `allocate([6, 0])`."""
    old = line.load(shutil.copy(root / "tests/stored" / name, tmp_path))
    ticket, spent = STORED[name]
    assert (old.users, old.spent[0]) == (41, pytest.approx(spent))
    assert old.feedback(ticket, 2.5)
    xs, numbers = serve(old, 30, 2)
    assert OPEN[xs[:, 1].astype(int), numbers].all()
    if "ooqra" in name:
        serve(new := jobs(objective="outcome", holdout=0.2, pilot=0.2), 40)
        new.feedback(new.allocate([6, 0]).ticket, 2.5)
        np.testing.assert_array_equal(numbers, serve(new, 30, 2)[1])


def test_a_journal_keeps_its_options_and_its_kind_of_answer(line, jobs, tmp_path):
    amounts = {"options": None, "history_options": None, "coefficients": [-1, 0], "caps": 1}
    yes_no = dict.fromkeys(["history_outcomes", "better", "limit"])
    yes_no["history_complaints"] = np.arange(200) % 2
    jobs(journal=tmp_path / "1.db", **yes_no).allocate([1, 1])
    for message, changes in {"list of options": amounts | yes_no, "outcome, limit": {}}.items():
        with pytest.raises(ValueError, match=f"another {message}"):
            jobs(journal=tmp_path / "1.db", **changes)
    assert jobs(journal=tmp_path / "1.db", **yes_no).users == 1


@pytest.mark.parametrize(("agent", "theta"), [("ooqra", 2), ("adaptive", None)])
def test_a_thousand_options_and_a_heavy_tail(agent, theta):
    rng = np.random.default_rng(0)
    prices = rng.uniform(0.1, 1, 1000)

    def seconds(work, numbers):
        return work / prices[numbers] * (1 + rng.pareto(1.5, np.shape(work)))

    work, got = rng.uniform(0, 1, 400) ** 3, rng.integers(1000, size=400)
    history = {"history_options": got, "history_outcomes": seconds(work, got), "better": "lower"}
    rest = {"objective": "outcome", "limit": 2, "budget": 0.3, "overdraft": 5, "agent": agent}
    live = Allocator(work[:, None], options=Options(prices), theta=theta, **history, **rest)
    spent = []
    for i, x in enumerate(work[:200]):
        decision = live.allocate([x])
        live.feedback(decision.ticket, 1e30 if i == 150 else seconds(x, int(decision.option)))
        spent.append(decision.amounts[0])
    assert (np.cumsum(spent) <= 0.3 * np.arange(1, 201) + 5 + 1e-6).all()
    assert np.corrcoef(work[50:150], spent[50:150])[0, 1] > 0.3


def test_names_in_a_dataframe_are_the_same_as_numbers(jobs):
    frame = pd.DataFrame(users(200, 0), columns=["work", "region"])
    names = pd.Series(np.array(NAMES)[arguments()["history_options"]])
    named, plain = jobs(history_features=frame, history_options=names), jobs()
    for work, region in users(30):
        by_name = named.allocate({"region": region, "work": work})
        assert by_name.option == plain.allocate([work, region]).option


def test_with_no_history_the_budget_must_still_pay_for_the_cheapest(jobs):
    nobody = {"history_features": np.empty((0, 2)), "history_options": [], "history_outcomes": []}
    assert len(set(serve(jobs(**nobody, pilot=0.2), 50)[1])) > 1
    with pytest.raises(ValueError, match=r"the cheapest alone take 0\.15"):
        jobs(**nobody, budget=0.12)


def test_bad_arguments_are_refused_by_name(jobs):
    for message, changes in {
        "caps is for amounts": {"caps": 1},
        "floor is for amounts": {"floor": 0.1},
        "options must be cora_gym.Options": {"options": NAMES},
        "options need history_options": {"history_options": None},
        "history_options needs `options`": {"options": None},
        "needs coefficients and caps, or else": {"options": None, "history_options": None},
        "must be 200 options": {"history_options": [0]},
        "history_options: unknown option 'tpu'": {"history_options": ["tpu"] * 200},
        "history_options: an option is a number from 0 to 3": {"history_options": [4] * 200},
        "the number 2, but '2' is a name": {"options": Options(PRICES, ["0", "2", "4", "8"])},
        "row of available": {"history_features": np.full((200, 2), 2)},
        "history_features has shape": {"history_features": np.zeros(200)},
        "history_outcomes must be finite": {"history_outcomes": [np.inf] * 200},
        "give better too": {"better": None},
        "value of better": {"better": "less"},
        "limit must be finite": {"limit": np.nan},
        "limit is for real outcomes": {"history_outcomes": None, "better": None},
        "give history_complaints, or the limit": {"limit": None},
        "does not follow from history_outcomes": {"history_complaints": np.zeros(200)},
        "needs ratings": {"objective": "rating"},
        "which is no outcome": {"silence": 1, "journal": "unmade.db"},
        "the cheapest alone": {"budget": 0.1},
    }.items():
        with pytest.raises((ValueError, TypeError), match=message):
            jobs(**changes)


def test_a_bad_call_changes_nothing(jobs, line, tmp_path):
    live = jobs(objective="outcome")
    unruled = jobs(limit=None, history_complaints=np.arange(200) % 2)
    ticket, other = (each.allocate([1, 0]).ticket for each in (live, unruled))
    live.save(tmp_path / "before")
    for message, call in {
        "not only yes or no": lambda: live.feedback(ticket, True),
        "a real number, and not '3'": lambda: live.feedback(ticket, "3"),
        "a real number, and not None": lambda: live.feedback(ticket),
        "must be a finite number, not nan": lambda: live.feedback(ticket, np.nan),
        "means complained=True": lambda: live.feedback(ticket, 2, complained=False),
        "give one answer": lambda: live.feedback(ticket, 2, outcome=2),
        "no scale of ratings": lambda: live.feedback(ticket, rating=2),
        "give `complained` too": lambda: unruled.feedback(other, 2.0),
        "no real outcome": lambda: line.allocator().feedback(0, outcome=2),
        "coefficients is for amounts": lambda: live.allocate([1, 0], coefficients=[[1], [0]]),
        r"must have shape \(2,\)": lambda: live.allocate([1]),
        "given: an option is a whole number": lambda: live.shadow([1, 0], 0.4),
        "must be one option": lambda: live.shadow([1, 0], ["gpu", "spot"]),
        "the cheapest alone": lambda: live.set_budget(0.1),
    }.items():
        with pytest.raises(ValueError, match=message):
            call()
    live.save(tmp_path / "after")
    np.testing.assert_equal(*(dict(np.load(tmp_path / name)) for name in ("before", "after")))
    assert unruled.feedback(other, 2.0, complained=False)
