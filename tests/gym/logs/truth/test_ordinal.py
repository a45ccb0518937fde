import numpy as np
import pandas as pd
import pytest
from scipy.special import expit, ndtr
from sklearn.linear_model import LogisticRegression

from cora_gym import load_scenario
from cora_gym.core.outcome import Scale
from cora_gym.logs import open_log
from cora_gym.logs.truth.ordinal_fit import fit_links
from cora_gym.logs.truth.store import content_key

CUTS = np.array([-1.5, -0.5, 0.5, 1.5])


def probit(features):
    """The true shares of the ratings 1 to 5, for columns of load and rate."""
    sums = ndtr(CUTS - (3 * features[:, [1]] - 2 * features[:, [0]] - 0.5))
    return np.diff(sums, prepend=0, append=1)


def write(folder, rows, rule, relabel=(1, 2, 3, 4, 5), more=""):
    rng = np.random.default_rng(0)
    features = rng.random((rows, 2)).round(2)
    steps = (rng.random((rows, 1)) > probit(features).cumsum(axis=1)).sum(axis=1)
    table = pd.DataFrame(features, columns=["load", "rate"]).assign(stars=np.take(relabel, steps))
    table.to_csv(folder / "log.csv", index=False)
    (folder / "world.toml").write_text(
        f'data = "log.csv"\nfeatures = ["load", "rate"]\ncomplaint = "{rule}"\n{more}\n'
        "[resources.link]\neffect = { rate = 1 }\nbudget = 0.2\ncap = 1\n"
    )
    return folder / "world.toml"


def test_an_ordered_probit_is_recovered_and_its_complaints_are_the_yes_no_model(tmp_path):
    yes_no = load_scenario(write(tmp_path, 1500, "stars <= 2")).complaint
    truth = load_scenario(write(tmp_path, 1500, "stars <= 2", more='rating = "stars"')).complaint
    points = np.random.default_rng(1).random((2000, 2))
    errors = truth.probabilities(points) - probit(points)
    assert abs(errors).mean() < 0.04 and abs(errors.mean(axis=0)).max() < 0.025
    assert np.sqrt(np.mean((errors @ np.arange(5)) ** 2)) < 0.2  # A constant is 0.9 off.
    np.testing.assert_allclose(truth(points), yes_no(points), atol=1e-12)


def test_more_never_hurts_where_the_top_is_bad_and_ratings_are_missing(tmp_path):
    more = 'rating = "stars"\nscale = [0, 10]'
    truth = load_scenario(write(tmp_path, 400, "stars >= 7", (9, 7, 5, 2, 1), more)).complaint
    rng = np.random.default_rng(1)
    before = rng.uniform(-0.2, 1.2, (3000, 2))
    after = before + [0, 1] * rng.exponential(0.1, (3000, 1))
    shares, later = truth.probabilities(before), truth.probabilities(after)
    assert np.flatnonzero(shares.max(axis=0) > 1e-12).tolist() == [1, 2, 5, 7, 9]
    assert (later.cumsum(axis=1) >= shares.cumsum(axis=1) - 1e-12).all()
    assert ((later - shares) @ np.arange(11)).mean() < -0.1


def test_ratings_are_learnt_where_nobody_complains(tmp_path):
    more = 'rating = "stars"\nscale = [1, 5]'
    truth = load_scenario(write(tmp_path, 400, "stars <= 1", (3, 3, 4, 5, 5), more)).complaint
    points = np.array([[0.5, 0.1], [0.5, 0.9]])
    assert truth(points).max() < 1e-6
    expected = probit(points) @ [3, 3, 4, 5, 5]
    assert truth.probabilities(points) @ np.arange(1, 6) == pytest.approx(expected, abs=0.3)


def test_the_links_against_scikit_learn_and_a_known_cumulative_logit():
    rng = np.random.default_rng(0)
    odds, draws, part = rng.normal(1, 1, 20_000), rng.random(20_000), rng.random(20_000) < 0.3
    cuts = np.array([-2, -1, 1])
    others = 2 + (draws[:, None] > expit(cuts + 0.7 * odds[:, None])).sum(axis=1)
    steps = np.where(part, draws > expit(1.5 * odds - 1), others)
    links = fit_links(Scale(1, 6, 2), steps, odds)
    theirs = LogisticRegression(C=10, tol=1e-8).fit(odds[part, None], steps[part] == 0)
    assert links.slopes[0] == pytest.approx(theirs.coef_.item(), abs=1e-3)
    assert links.intercepts[0] == pytest.approx(theirs.intercept_.item(), abs=1e-3)
    assert [*links.intercepts[2:5], links.slopes[2]] == pytest.approx([*cuts, 0.7], abs=0.07)
    assert not fit_links(Scale(1, 6, 2), steps, -odds).slopes.any()


def test_the_key_covers_the_ratings_and_the_scale(tmp_path):
    rated = 'rating = "stars"'
    cases = [
        ((1, 2, 3, 4, 5), ""),
        ((1, 2, 3, 4, 5), rated),
        ((1, 2, 4, 3, 5), rated),
        ((1, 2, 3, 4, 5), rated + "\nscale = [1, 7]"),
    ]
    assert len({content_key(open_log(write(tmp_path, 60, "stars <= 2", *c))) for c in cases}) == 4
