"""The baseline, the rules and the recommendation, against linear programs and known truths."""

import re
from itertools import product

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy.optimize import linprog
from scipy.special import expit

import cora_train
from cora_gym import Scenario
from cora_train.evidence.policy_value import PolicyValue, PolicyValues
from cora_train.planning.report import by_budget
from cora_train.planning.traits import traits_of_features

SMALL = {"agents": "uniform", "trials": 2, "workers": 1, "horizon": 50, "history": 0}
COUPON = {"coupon": {"sets": "coupon", "levels": [0, 1], "budget": 0.3}}


def meets(users, who):
    """Reads a rule as a person would."""
    found = pd.Series(True, users.index)
    for part in [] if who == "everyone" else who.split(" and "):
        column, _, test = part.partition(" ")
        if listed := re.fullmatch(r"is (not |none of |one of )?(.+)", test):
            inside = users[column].astype(str).isin(listed[2].split(", "))
            found &= inside != (listed[1] or "").startswith("no")
        for word, limit in re.findall(r"(over|up to) (-?[\d.,]*\d)", test):
            found &= (users[column] > float(limit.replace(",", ""))) == (word == "over")
    return found


def follow(rules, users, chance):
    """The true rate and spend of a table of rules."""
    shares = np.array([meets(users, rule.who) * rule.share for rule in rules.itertuples()])
    np.testing.assert_allclose(shares.sum(axis=0), 1)  # Each user meets exactly one.
    rate = sum(share * chance(users, gets) for share, gets in zip(shares, rules.gets, strict=True))
    return rate.mean(), (rules.gets.to_numpy() @ shares).mean()


@pytest.mark.parametrize(("seed", "objective"), [(0, "complaint"), (1, "rating"), (2, "outcome")])
def test_the_baseline_of_two_tiered_resources_is_that_of_a_linear_program(seed, objective):
    rng = np.random.default_rng(seed)
    cells = list(product(["a", "b"], [1, 2, 5], [10, 30]))
    table = pd.DataFrame(cells * 4, columns=["kind", "cpu", "ram"])
    table["stars"] = 1 + rng.binomial(4, np.tile(rng.random(len(cells)), 4))
    keys = {"outcome": "stars", "better": "higher"} if seed == 2 else {"rating": "stars"}
    resources = {"cpu": {"sets": "cpu", "budget": 1.6}, "ram": {"sets": "ram", "budget": 14}}
    world = cora_train.fit(
        table,
        features=["kind"],
        complaint="stars < 3",
        resources=resources,
        truth="measured",
        **keys,
    ).scenario
    budgets = [[1.6, 14], [4, 11]]
    plan = cora_train.plan(world, objective=objective, budget=budgets, **SMALL)
    sign, values = (-1, table.stars) if seed else (1, table.stars < 3)
    means = values.groupby([table.cpu, table.ram]).mean()
    prices = np.array(means.index.tolist()).T
    best = [linprog(sign * means, prices, each, [[1] * 6], [1]).fun for each in budgets]
    assert plan.table.baseline.tolist() == pytest.approx(sign * np.array(best), abs=1e-6)


@pytest.mark.slow
def test_the_baseline_of_any_amount_mixes_where_a_little_does_nothing():
    # Everyone needs 0.77. So 60% must get that much, and an equal share needs all of it.
    world = Scenario(
        lambda rng, n: rng.random((n, 2)) * [1, 0],
        lambda x: 1.0 * (x[:, 1] < 0.77),
        [[0], [1]],
        [1e4],
        [0.3],
    )
    plan = cora_train.plan(world, target=0.4, budget=[0.3], **SMALL)
    said = plan.recommendation
    assert (said.policy, said.reaches, said.saving) == ("(baseline)", True, 0)
    assert said.budget == pytest.approx(0.6 * 0.77, rel=0.02)
    assert plan.needs.budget[0] == pytest.approx(0.77, rel=0.02)
    assert plan.table.baseline[0] == pytest.approx(1 - 0.3 / 0.77, abs=0.01)
    assert str(plan).startswith("Recommendation: ") and "Targeting adds nothing" in str(plan)


def coupons(chance, rows, seed=0):
    rng = np.random.default_rng(seed)
    users = pd.DataFrame(
        {"delay": rng.integers(10, 200, rows), "coupon": rng.integers(2, size=rows)}
    )
    users["device"] = rng.choice(["tv", "phone", "tablet", "<b>pc"], rows)
    return users.assign(left=rng.random(rows) < chance(users, users.coupon))


def fitted(log, **keys):
    keys = {"features": ["delay", "device"], "complaint": "left", "resources": COUPON} | keys
    return cora_train.fit(log, **keys).scenario


@pytest.mark.slow
def test_an_agent_that_gains_nothing_saves_nothing():
    world = fitted(coupons(lambda users, coupon: 0.6 - 0.4 * coupon, 3000))
    keys = SMALL | {"agents": "ooqra", "horizon": 500, "history": 100}
    plan = cora_train.plan(world, target=0.4, budget=[0.3], **keys)
    said = plan.recommendation
    assert (said.policy, said.budget) == ("(baseline)", pytest.approx(0.5, abs=0.05))
    assert said.rules.share.tolist() == pytest.approx([1 - said.budget, said.budget])
    assert plan.flat.level == 1 and "whether or not the model is right" in str(plan)


def test_the_rules_can_be_followed_by_hand_and_keep_their_promise(tmp_path):
    def chance(users, coupon):
        return 0.7 - 0.6 * coupon * (users.device.isin(["tv", "<b>pc"]) & (users.delay > 80))

    log = coupons(chance, 3000)
    world = fitted(log.assign(delay=log.delay.astype(str) + " ms"))
    said = cora_train.plan(world, budget=[0.3], out=tmp_path, **SMALL).recommendation
    rate, spend = follow(said.rules, coupons(chance, 100_000, seed=1), chance)
    assert said.policy == "(rules)" and said.rules.who.nunique() <= 4
    assert said.low < rate < said.high and rate < 0.7 - 0.9 * 0.6 * 0.3
    assert follow(said.rules, log, chance)[1] <= 0.3 + 1e-9 and spend == pytest.approx(
        0.3, abs=0.02
    )
    assert said.kept > 0.85 and said.saving == pytest.approx(0.69, abs=0.1)  # 31% can gain
    assert re.search(r"delay over \d+ ms", str(said)) and "device is one of" in str(said)

    page = (tmp_path / "report.html").read_text("utf-8")
    text = re.sub(r"<style.*</style>|<img[^>]*>", "", page, flags=re.DOTALL)
    assert re.findall(r"<h2[^>]*>(.*)</h2>", text)[:2] == ["Recommendation", "Who gets what"]
    assert not re.search("slot|queue|<b>|device=|nan", text)
    assert pd.read_csv(tmp_path / "rules.csv").who.tolist() == said.rules.who.tolist()


def test_rules_for_any_amount_keep_the_budget_and_use_no_hidden_feature():
    def chance(users, amount):
        return expit(12 * (users.need + 0.2 * users.mood - amount))

    def draw(rng, n):
        return rng.random((n, 3)) * [1, 1, 0]

    def complaint(x):
        return chance(pd.DataFrame(x, columns=names), x[:, 2]).to_numpy()

    names = ["need", "mood", "given"]
    world = Scenario(
        draw, complaint, [[0], [0], [1]], [2], [0.25], feature_names=names, hidden_features=[1]
    )
    said = cora_train.plan(world, budget=[0.25], **SMALL).recommendation
    users = pd.DataFrame(draw(np.random.default_rng(7), 100_000), columns=names)
    rate, spend = follow(said.rules, users, chance)
    assert said.policy == "(rules)" and "mood" not in str(said)
    assert rate == pytest.approx(said.expected, abs=0.012) and spend == pytest.approx(
        0.25, abs=0.008
    )


def noise(kinds, repeats, label=float):
    """Cells whose true rates are 0.5 and 0.3 for every user. The best on 0.3 is 0.44."""
    rng = np.random.default_rng(0)
    cells = product(map(label, rng.permutation(kinds)), [0, 1], range(repeats))
    table = pd.DataFrame(cells, columns=["x", "coupon", "repeat"])
    table["left"] = rng.random(len(table)) < 0.5 - 0.2 * table.coupon
    world = fitted(table, features=["x"], truth="measured")
    return cora_train.plan(world, budget=[0.3], target=0.36, **SMALL)


@pytest.mark.parametrize("cells", [(600, 1), (40, 8, "kind {}".format)])
def test_lucky_cells_are_not_promised(cells):
    plan = noise(*cells)
    said = plan.recommendation
    assert plan.table.bound[0] < 0.39 and "hindsight" in str(said)
    assert said.policy == "(baseline)"
    truth = 0.5 - 0.2 * said.budget
    assert said.low < truth < said.high and said.expected == pytest.approx(truth, abs=0.04)


def test_rules_are_scored_on_other_users_of_a_grid_with_few_values_a_column():
    table = pd.DataFrame(product(*[range(7)] * 3, [0, 1]), columns=["a", "b", "c", "coupon"])
    table["left"] = np.random.default_rng(0).random(len(table)) < 0.9 - 0.8 * table.coupon * (
        table.a > 3
    )
    world = fitted(table, features=["a", "b", "c"], truth="measured")
    said = cora_train.plan(world, budget=[0.3], **SMALL).recommendation
    assert said.policy == "(rules)" and said.low < 0.9 - 0.8 * 0.3 < said.high
    assert "On other users than" in str(said)


def test_where_luck_cannot_be_measured_nothing_is_promised():
    rows = [(f"job {j}", coupon, j < 20 and not coupon) for j in range(50) for coupon in (0, 1)]
    world = fitted(
        pd.DataFrame(rows, columns=["x", "coupon", "left"]), features=["x"], truth="measured"
    )
    said = cora_train.plan(world, budget=[0.3], **SMALL).recommendation
    assert (said.policy, said.expected) == ("(rules)", pytest.approx(0.1, abs=0.03))
    assert np.isnan([said.low, said.high]).all()
    assert "This is no promise" in str(said) and "Expect" not in str(said)


@pytest.mark.parametrize("scale", [1e-9, 1, -1e12])
def test_a_condition_in_words_means_the_users_of_its_bins(scale):
    values = scale * np.random.default_rng(0).lognormal(size=500)
    [trait] = traits_of_features(values[:, None], ["x"], [0])
    for first, last in (0, 20), (21, 40), (41, trait.size - 1):
        allowed = (first <= np.arange(trait.size)) & (np.arange(trait.size) <= last)
        found = meets(pd.DataFrame({"x": values}), trait.condition(allowed))
        assert found.tolist() == allowed[trait.bins].tolist()


def test_a_model_that_promises_more_than_the_answers_support_is_doubted(monkeypatch):
    worse = PolicyValue(0.68, 0.66, 0.7, 0.0, -0.02, 0.02)
    monkeypatch.setattr(PolicyValues, "best", lambda self, budget: worse)
    log = coupons(lambda users, coupon: 0.8 - 0.7 * coupon * (users.delay > 130), 800)
    said = cora_train.plan(fitted(log), budget=[0.3], **SMALL).recommendation
    assert said.policy == "(rules)" and said.expected < 0.65 and said.high == 0.68
    assert "The model may promise too much" in str(said)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("rows", "advice"), [(200, "Do not plan on this log yet"), (12_000, "Spend elsewhere")]
)
def test_a_resource_that_does_nothing_gets_no_plan(rows, advice):
    log = coupons(lambda users, coupon: 0.4 + 0.2 * (users.delay > 100), rows)
    said = cora_train.plan(fitted(log), budget=[0.3], **SMALL).recommendation
    assert str(said).startswith(f"Recommendation: {advice}")
    assert np.isnan(said.high) if rows == 200 else said.budget == 0


def discounts(seed, points_for_students, points_for_others):
    """A randomised log, and the true chance of leaving."""
    rng, count = np.random.default_rng(seed), 6000
    log = pd.DataFrame(
        {
            "segment": rng.choice(["student", "family", "business"], count, p=[0.3, 0.45, 0.25]),
            "age": rng.integers(18, 80, count),
            "discount": rng.choice([0, 5, 10, 20], count),
        }
    )

    def chance(users, discount):
        slope = np.where(users.segment == "student", points_for_students, points_for_others) / 100
        base = users.segment.map({"student": 0.45, "family": 0.25, "business": 0.2})
        return base - 0.001 * (users.age - 48) - slope * discount

    log["left"] = rng.random(count) < chance(log, log.discount)
    resources = {"discount": {"sets": "discount", "levels": [0, 5, 10, 20], "budget": 4}}
    fitted = cora_train.fit(log, features=["segment", "age"], complaint="left", resources=resources)
    return cora_train.plan(fitted.scenario, budget=[4], **SMALL).recommendation, log, chance


@pytest.mark.slow
def test_rules_are_recommended_where_a_trial_confirms_their_gain():
    """In this log the rules' interval overlaps the baseline's, and the paired check is clear."""
    advice, log, chance = discounts(0, 1.5, 0)
    rate, spend = follow(advice.rules, log, chance)
    assert advice.policy == "(rules)" and spend <= 4.001
    assert rate == pytest.approx(chance(log, 0).mean() - 4 * 0.015, abs=0.01)  # All to students.


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(2))
def test_no_rules_are_recommended_where_everyone_gains_alike(seed):
    assert discounts(seed, 0.6, 0.6)[0].policy == "(baseline)"


def needs_a_coupon(users, coupon):
    return 0.8 - 0.7 * coupon * (users.delay > 130)


def test_a_plan_names_its_model_and_says_what_the_log_had():
    log = coupons(needs_a_coupon, 800)
    plan = cora_train.plan(fitted(log), budget=[0.3], **SMALL)
    had = re.search(
        r"got coupon = (\S+) on average, and had a complaint rate of (\S+)\.", str(plan)
    )
    assert [*map(float, had.groups())] == pytest.approx(
        [log.coupon.mean(), log.left.mean()], abs=6e-4
    )
    assert "on the baseline, if the model is right" in str(plan) and "got no check" not in str(plan)
    [row] = plan.table.itertuples()
    assert by_budget(plan).uniform[0].endswith(f"[{row.ci_low:.3f}, {row.ci_high:.3f}]")


def test_a_plan_says_why_it_could_not_check_targeting():
    log = coupons(needs_a_coupon, 1500)
    log = log[(log.coupon == 1) | (log.device == "tv") | (log.index % 3 == 0)]
    said = cora_train.plan(fitted(log), budget=[0.3], **SMALL).recommendation
    assert said.policy == "(rules)" and "so the log was not simply randomised" in str(said)


def test_the_picture_has_the_interval_and_the_saving_of_the_recommendation(tmp_path, monkeypatch):
    drawn = []
    monkeypatch.setattr(Figure, "legend", lambda figure, **_: drawn.extend(figure.axes[0].lines))
    world = fitted(coupons(needs_a_coupon, 800))
    said = cora_train.plan(world, budget=[0.3], out=tmp_path, **SMALL).recommendation
    [saving] = [line for line in drawn if line.get_label() == "the saving"]
    assert saving.get_xdata().tolist() == pytest.approx([said.budget, said.baseline_budget])
    assert [[0.3, said.low], [0.3, said.high]] in [line.get_xydata().tolist() for line in drawn]
