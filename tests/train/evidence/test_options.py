"""Verdicts on options, and what a plan promises with them."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import cora_train
from cora_gym.logs import open_log
from cora_train.evidence.evidence import Evidence

KEYS = {"features": ["a", "b"], "options": ["kind"], "complaint": "bad"}
MONEY = {"money": {"price": "cost", "budget": 2}}
QUICK = {"agents": "uniform", "trials": 4, "horizon": 300, "workers": 1}
QUALITY = np.random.default_rng(1).normal(size=60)


def offers(assign, effect, rows=1500):
    rng = np.random.default_rng(0)
    a, b, noise = rng.normal(size=(3, rows))
    kind = assign(a, b, noise)
    bad = 1 * (rng.random(rows) < expit(a + effect(kind, b)))
    return pd.DataFrame({"a": a, "b": b, "kind": [f"k{k}" for k in kind], "cost": kind, "bad": bad})


def at_random(count):
    return lambda a, b, noise: noise.argsort() % count


def nothing(kind, b):
    return 0


@pytest.mark.parametrize(
    ("assign", "effect", "verdicts"),
    [
        (at_random(4), lambda kind, b: -0.7 * (kind == 1), ["effect"]),
        (at_random(4), lambda kind, b: (-1.0) ** kind * np.sign(b), ["effect"]),
        (at_random(60), lambda kind, b: QUALITY[kind], ["effect"]),
        (at_random(3), nothing, ["cannot tell"]),
        (at_random(60), nothing, ["cannot tell"]),
        (
            lambda a, b, noise: np.digitize(a + noise, [-1, 1]),
            nothing,
            ["no effect", "cannot tell"],
        ),
        (lambda a, b, noise: np.digitize(a + b, [-1, 1]) * 2 % 3, lambda k, b: -k, ["cannot tell"]),
    ],
    ids=["one", "by user", "many", "few rows", "thin", "confounded", "by rule"],
)
def test_verdicts(scenario_file, assign, effect, verdicts):
    path = scenario_file(offers(assign, effect).to_csv(), resources=MONEY, **KEYS)
    evidence = Evidence(open_log(path))
    assert evidence.verdicts["money"] in verdicts and len(evidence.lines()) == 1


@pytest.mark.parametrize(("apart", "verdict"), [(False, "no effect"), (True, "cannot tell")])
def test_no_effect_needs_every_two_options_to_be_compared(scenario_file, apart, verdict):
    def assign(a, b, noise):  # If `apart`, nobody who could get 0 or 3 could get 1 or 2.
        return np.where(np.roll(b, 1 - apart).round(1) > 0, 3 * (noise > 0), 1 + (noise > 0))

    log = offers(assign, nothing, 20_000).round(1).to_csv()
    evidence = Evidence(open_log(scenario_file(log, resources=MONEY, **KEYS)))
    assert evidence.verdicts == {"money": verdict}
    assert ("cannot compare every two options" in evidence.lines()[0]) == apart


def test_an_option_that_like_users_never_got_promises_nothing_for_them():
    def assign(a, b, noise):  # Where b > 0, nobody got option 1; the mean number is the same.
        return np.where(b > 0, noise.argsort() % 2 * 2, noise.argsort() % 3)

    fitted = cora_train.fit(offers(assign, lambda kind, b: -kind), resources=MONEY, **KEYS)
    rows = cora_train.plan(fitted.scenario, budget=[1, 2], **QUICK).table
    assert rows.no_overlap.tolist() == pytest.approx([0.5, 0], abs=0.1)
    widths = rows.ci_high - rows.ci_low
    assert widths[0] > rows.no_overlap[0] and widths[1] < 0.12
    true = expit(np.random.default_rng(0).normal(size=100_000) - 2).mean()
    assert rows.ci_low[1] < true < rows.ci_high[1]


@pytest.mark.parametrize("favoured", [0, 50])
def test_a_fit_says_which_scores_are_guesses(favoured):
    """Each of 12 jobs tries 30 random machines of 24, or tries 4 and then keeps to its own."""
    rng, rows = np.random.default_rng(0), []
    for job in range(12):
        kinds = [*rng.integers(24, size=4 if favoured else 30), *[2 * job] * favoured]
        rows += [(f"job {job}", f"k{k}", k, int(k != 2 * job and k % 3 > 0)) for k in kinds]
    table = pd.DataFrame(rows, columns=["job", "kind", "cost", "bad"])
    fitted = cora_train.fit(table, resources=MONEY, **KEYS | {"features": ["job"]})
    warned = any("no like rows" in warning for warning in fitted.warnings)
    assert warned == ("That is a guess" in str(fitted)) == bool(favoured)
    never = (pd.crosstab(table.job, table.kind) == 0).mean()[fitted.response.option]
    expected = never if favoured else np.zeros(len(never))
    assert fitted.response.no_overlap.tolist() == pytest.approx(list(expected), abs=0.1)


def test_a_fit_says_when_an_option_has_few_rows():
    table = offers(at_random(2), lambda kind, b: -kind, rows=300).eval("cost = cost + 1")
    table.loc[0, ["kind", "cost"]] = "rare", 0
    summary = str(cora_train.fit(table, resources=MONEY, **KEYS))
    assert summary.count("just 1 row(s)") == 1 and "rare at 0" in summary
