"""Fitting and planning for the mean rating."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import ndtr

import cora_gym
import cora_train
from cora_train.planning.report import answer, by_budget

STARS = {1: [1, 2, 2, 3], 2: [2, 3, 3, 4], 4: [3, 4, 5, 5]}  # At each rate, five times over.
MEANS = np.array([2, 3, 4.25])
SMALL = {"agents": "uniform", "trials": 2, "workers": 1, "horizon": 100}


def measured(flipped=False, **keys):
    rows = [(rate, 6 - s if flipped else s) for rate, stars in STARS.items() for s in stars * 5]
    return cora_train.fit(
        pd.DataFrame(rows, columns=["rate", "stars"]),
        features=["rate"],
        complaint="stars >= 4" if flipped else "stars <= 2",
        resources={"link": {"sets": "rate", "budget": 2}},
        **{"rating": "stars", "truth": "measured", **keys},
    )


@pytest.mark.parametrize("flipped", [False, True])
def test_a_measured_world_from_either_end_of_the_scale(flipped):
    def stars(value):
        return 6 - value if flipped else value

    result = measured(flipped)
    assert result.response.mean_rating.tolist() == pytest.approx(stars(MEANS))
    assert "the table's own cells" in str(result) and np.isnan(result.rating_rmse)
    plan = cora_train.plan(
        result.scenario, objective="rating", target=stars(3.5), budget=[2], **SMALL
    )
    assert plan.best_possible == pytest.approx(stars(4.25))
    assert plan.needs.budget.tolist() == pytest.approx([2.8, 2.8], rel=0.04)  # 40% get rate 4.
    assert plan.needs.complaint_rate[0] == pytest.approx(0.6 * 0.25, abs=0.02)
    assert plan.needs.mean_rating[0] == pytest.approx(stars(3.5), abs=0.06)
    assert (plan.flat.level, plan.flat.mean_rating) == (4, pytest.approx(stars(4.25)))
    row = plan.table.iloc[0]
    scores = row[["complaint_rate", "mean_rating", "bound", "flat_rating"]].tolist()
    assert scores == pytest.approx([0.25, 3, 3, 3], abs=0.01) and "ci_low" not in row
    error = np.std([*STARS[2] * 10, 1, 5]) / np.sqrt(20)  # With half a row at each end.
    assert [row.rating_low, row.rating_high] == pytest.approx(
        3 + np.array([-1.96, 1.96]) * error, abs=0.01
    )
    assert f"The {'lowest' if flipped else 'highest'} possible mean rating is" in answer(plan)[-1]


def test_the_default_objective_shows_the_rating_beside_the_rate():
    plan = cora_train.plan(measured().scenario, target=0.25, budget=[2], **SMALL)
    assert plan.best_possible == 0 and plan.flat[:2] == (2, 0.25)
    assert plan.needs.mean_rating[0] == pytest.approx(3, abs=0.05)
    assert by_budget(plan).uniform[0].endswith("(3.000)") and "rating_low" not in plan.table


def test_a_resource_that_raises_ratings_but_spares_no_complaint(tmp_path):
    rng = np.random.default_rng(0)
    rate, viewer = rng.random(600).round(2), np.arange(600) // 2
    stars = np.where(rng.random(600) < 0.3, 1, 3 + rng.binomial(2, ndtr(4 * rate - 2)))
    result = cora_train.fit(
        pd.DataFrame({"rate": rate, "stars": stars, "viewer": viewer}),
        features=["rate"],
        complaint="stars <= 2",
        resources={"link": {"sets": "rate", "budget": 0.5}},
        **{"rating": "stars", "user": "viewer", "objective": "rating", "out": tmp_path},
    )
    assert result.verdicts == {"link": "effect"} and "mean rating changes by +" in str(result)
    assert result.constant_rating_rmse == pytest.approx(stars.std(), rel=0.01)
    assert 1.2 < result.rating_rmse < result.constant_rating_rmse
    for _ in "stored", "cached":
        shares = cora_gym.load_scenario(result.path).complaint.probabilities(rate[:, None])
        assert (shares == result.scenario.complaint.probabilities(rate[:, None])).all()
        result.path.with_suffix(".model.npz").unlink(missing_ok=True)
    plan = cora_train.plan(result.scenario, objective="rating", budget=[0.8], **SMALL)
    row, true = plan.table.iloc[0], 0.3 + 0.7 * (3 + 2 * ndtr(1.2))
    assert row.rating_low < true < row.rating_high < row.rating_low + 0.9


def test_bad_objectives_and_targets_are_refused():
    with pytest.raises(ValueError, match="needs ratings"):
        measured(rating=None, objective="rating")
    with pytest.raises(ValueError, match="objective 'stars'"):
        measured(objective="stars")
    with pytest.raises(ValueError, match="a mean rating from 1 to 10"):
        cora_train.plan("CORA-Rating-v0", objective="rating", target=0.2, **SMALL)
