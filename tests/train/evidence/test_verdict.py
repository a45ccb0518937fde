import re

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from scipy.stats import norm

import cora_train
from cora_train.evidence.dose_response import dose_response
from cora_train.evidence.users import recurring_users


def at_random(a, b, noise):
    return 10 * norm.cdf(noise)


def with_a(a, b, noise):
    return 5 + 2 * a + noise


RULES = {
    "smooth": lambda a, b, noise: np.exp(a / 2) * (2 + np.tanh(b)),
    "jittered": lambda a, b, noise: 5 + a - b + 0.15 * noise,
    "rounded": lambda a, b, noise: np.round(5 + a - b),
    "slanted step": lambda a, b, noise: 2 + 4 * (a + b > 0.3),
    "table": lambda a, b, noise: 1 + 3 * (abs(a) > 1) + 5 * (b > 0.5),
}


@pytest.mark.parametrize("rule", RULES)
def test_a_level_that_a_rule_set_cannot_be_told(traffic, evidence_of, rule):
    evidence = evidence_of(traffic(RULES[rule], lambda rate, a, b: 2 - rate / 2 + a))
    assert evidence.verdicts == {"extra": "cannot tell"}
    assert "all but fix" in evidence.lines()[0] and "randomised pilot" in evidence.lines()[0]


def test_a_pilot_among_a_rules_users_can_be_told(traffic, evidence_of):
    def level(a, b, noise):
        return np.where(np.arange(len(a)) % 10, 5 + a - b, 10 * norm.cdf(noise))

    frame = traffic(level, lambda rate, a, b: 2 - rate / 2 + a, 2000)
    assert evidence_of(frame).verdicts == {"extra": "effect"}


@pytest.mark.parametrize(
    ("level", "odds", "rows", "verdict", "rises"),
    [
        (with_a, lambda rate, a, b: -1.5 * a, 3000, "cannot tell", False),
        (at_random, lambda rate, a, b: a, 20_000, "no effect", False),
        (at_random, lambda rate, a, b: (rate - 5) * np.sign(b) / 2, 1200, "effect", False),
        (with_a, lambda rate, a, b: 3 - 0.6 * rate + 2 * a, 1200, "effect", False),
        (at_random, lambda rate, a, b: a - 1 + 3 * (rate < 1), 1200, "effect", False),
        (at_random, lambda rate, a, b: -2 + 3 * (abs(rate - 5) > 3), 1200, "effect", True),
        (at_random, lambda rate, a, b: a, 80, "cannot tell", False),
        (at_random, lambda rate, a, b: -4.2 + 0 * a, 1200, "cannot tell", False),
    ],
    ids=[
        "confounded",
        "none",
        "by user",
        "masked",
        "saturating",
        "u",
        "few rows",
        "few complaints",
    ],
)
def test_the_verdict_is_the_true_one(traffic, evidence_of, level, odds, rows, verdict, rises):
    evidence = evidence_of(traffic(level, odds, rows))
    assert evidence.verdicts == {"extra": verdict}
    assert ["rises again" in each for each in evidence.rises()] == [True] * rises


def trial(rows, without, given, seed=0):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame({"a": rng.normal(size=rows).round(2), "rate": np.arange(rows) % 2})
    return frame.assign(stalls=1 * (rng.random(rows) < np.where(frame.rate, given, without)))


def number(after, text):
    return float(re.search(rf"{after} ([\d.,]*\d)", text)[1].replace(",", ""))


def test_ten_points_in_a_small_trial_are_never_no_effect(evidence_of):
    found = [evidence_of(trial(800, 0.55, 0.45, seed)).verdicts["extra"] for seed in range(10)]
    assert set(found) == {"effect", "cannot tell"}


@pytest.mark.parametrize("helped", ["a > 0", "abs(a) > 0.67"])
def test_a_gain_for_half_and_a_loss_for_the_rest_is_not_no_effect(evidence_of, helped):
    """The rate moves by 0.08 for every user, and on average by nothing."""
    for seed in range(2):
        given = np.where(trial(12_000, 0, 0, seed).eval(helped), 0.42, 0.58)
        frame = trial(12_000, 0.5, given, seed)
        (said,) = evidence_of(frame.assign(id=frame.index), user="id").lines()
        assert "extra: effect. It shows for some kinds of users" in said


def test_the_users_that_would_tell_are_those_of_an_equivalence_trial(evidence_of):
    """Two arms, a margin of a tenth of the rate, a 95% interval and a power of 90%."""
    frame = trial(800, 0.4, 0.4)
    rate = frame.stalls.mean()
    needed = 4 * rate * (1 - rate) * ((1.96 + 1.645) / (rate / 10)) ** 2
    for each in frame, frame.assign(rate=1):
        assert number("about", evidence_of(each).lines()[0]) == pytest.approx(needed, rel=0.1)


@pytest.mark.parametrize(("rows", "rate"), [(12_000, 0.4), (120_000, 0.06)])
def test_no_effect_gives_the_far_end_of_the_interval(evidence_of, rows, rate):
    """The rare complaints need more rows than the folds hold."""
    frame = trial(rows, rate, rate)
    arms = frame.groupby("rate").stalls
    end = abs(arms.mean().diff()[1]) + 1.96 * np.hypot(*arms.sem())
    (said,) = evidence_of(frame.assign(id=frame.index), user="id").lines()
    assert "no effect" in said and number("at most", said) == pytest.approx(end, rel=0.1)
    assert number("under", said) == pytest.approx(rate / 10, rel=0.05)


def test_a_testbeds_users_are_compared_with_themselves(evidence_of):
    """With no noise, more saves just 5 of 70 jobs from their deadline."""
    frame = pd.DataFrame({"a": np.repeat(np.arange(70), 7), "rate": np.tile(np.arange(7), 70)})
    frame["stalls"] = 1 * (frame.a > 32 + frame.rate * 5 / 6)
    resources = {"extra": {"sets": "rate", "budget": 3}}
    finding = evidence_of(frame, resources=resources, truth="measured").findings["extra"]
    slope = np.polyfit(frame.rate / frame.rate.std(ddof=0), frame.stalls, 1)[0]
    assert finding.verdict == "effect" and finding.response.slope == pytest.approx(slope)


def test_a_resource_that_lowers_two_features(traffic, evidence_of):
    frame = traffic(at_random, lambda rate, a, b: a + b)
    resources = {"cpu": {"effect": {"a": -1, "b": -2}, "budget": 1, "cap": 2}}
    finding = evidence_of(frame, resources=resources).findings["cpu"]
    assert finding.verdict == "effect" and finding.response.slope < 0


def test_the_robustness_value_is_the_strength_of_a_cause_that_explains_it_all():
    rng = np.random.default_rng(0)
    hidden = rng.random(200_000) < 0.5
    level, complaints = 1.0 * (hidden ^ (rng.random((2, len(hidden))) < 0.15))
    nothing = np.full(len(hidden), 0.5)
    found = dose_response(level, complaints, nothing, nothing, np.arange(len(hidden)))
    # Two strengths bias alike if they agree in R2(complaints) R2(level) / (1 - R2(level)).
    precision = np.linalg.inv(np.cov([hidden, complaints, level]))
    of_complaints = precision[0, 1] ** 2 / (precision[0, 0] * precision[1, 1])
    of_level, both = np.corrcoef(hidden, level)[0, 1] ** 2, found.robustness
    assert both**2 / (1 - both) == pytest.approx(
        of_complaints * of_level / (1 - of_level), rel=0.05
    )


def test_copies_of_a_users_row_add_no_certainty(traffic, evidence_of):
    once = traffic(at_random, lambda rate, a, b: a, 300).rename_axis("id").reset_index()
    single = evidence_of(once).findings["extra"].response
    named = evidence_of(pd.concat([once] * 6), user="id")
    assert named.findings["extra"].response.error == pytest.approx(single.error, rel=0.15)
    assert pd.Series(named.folds.fold).groupby(named.folds.users).nunique().max() == 1


def test_users_are_known_by_the_features_that_they_keep():
    rng = np.random.default_rng(0)
    user = rng.integers(40, size=1000)
    size, delay = rng.uniform(1, 20, 40).round(2)[user], rng.normal(size=1000)
    found = recurring_users(np.column_stack([size, delay]))
    assert len(set(zip(found, size, strict=True))) == len(set(found)) == len(set(size))
    assert recurring_users(np.column_stack([user % 3, delay])) is None


def fit(frame, features, **keys):
    resources = {"extra": {"effect": {"rate": 1}, "budget": 1}}
    return cora_train.fit(frame, features=features, complaint="stalls", resources=resources, **keys)


@pytest.mark.parametrize("keys", [{}, {"user": "id"}])
def test_a_feature_that_only_names_the_user_predicts_nothing(keys):
    rng = np.random.default_rng(0)
    user = np.arange(900) % 45
    frame = pd.DataFrame({"id": user, "size": rng.random(45)[user], "rate": rng.random(900)})
    frame["stalls"] = rng.random(900) < expit(rng.choice([-2, 2], 45))[user]
    result = fit(frame, ["size"], **keys)
    assert result.auc < 0.65
    assert any("users seem to recur" in each for each in result.warnings) == (not keys)


def test_a_confounder_is_to_be_kept(traffic):
    result = fit(traffic(with_a, lambda rate, a, b: -1.5 * a, 3000), ["a", "b"])
    assert str(result).startswith("Verdict on extra: cannot tell")
    (advice,) = [each for each in result.warnings if "'a'" in each]
    assert "Keep it" in advice and "leak" not in advice


def test_warnings_count_the_rows_that_they_speak_of(traffic):
    frame = traffic(at_random, lambda rate, a, b: 1 + 0 * a, 300).astype(float)
    frame.loc[:99, ["a", "stalls"]] = np.nan
    frame.loc[:29, "stalls"] = 0
    said = " ".join(fit(frame, ["a"]).warnings)
    assert "100 rows lack it, and of the 30 with an answer 0% are complaints" in said
    assert f"only {(frame.stalls[100:] == 0).sum()} of 200 rows are not complaints" in said
