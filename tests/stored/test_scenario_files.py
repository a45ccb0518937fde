"""Stored scenario files find their stored models, whose key is a hash of the rows as read."""

from pathlib import Path

import numpy as np
import pytest

from cora_gym import load_scenario
from cora_gym.core.sampling import draw_values
from cora_gym.logs import open_log
from cora_gym.logs.truth.store import stored_trees

HERE = Path(__file__).parent
pytestmark = pytest.mark.filterwarnings("ignore:march.csv")


@pytest.mark.parametrize("format", [1, 2])
def test_the_rows_are_those_that_the_model_was_fitted_to(format):
    path = HERE / f"format-{format}" / "scenario" / "scenario.toml"
    log = open_log(path)
    assert log.format == format and stored_trees(log, path) is not None
    chances = load_scenario(path).complaint(log.features)
    assert chances.mean() == pytest.approx(log.complaints.mean(), abs=0.02)


def test_what_format_2_says():
    log = open_log(HERE / "format-2" / "scenario" / "scenario.toml")
    assert log.feature_names[:5] == (
        "start (hour)",
        "start (weekday)",
        "region=EU",
        "region=NA",
        "rtt",
    )
    assert (len(log.features), log.features[:, 5].sum(), log.sets) == (160, 16, (6,))
    assert log.levels[0].tolist() == [1, 2, 4, 8] and log.users is not None


@pytest.mark.filterwarnings("error")
def test_a_model_of_format_2_gives_the_ratings_that_it_gave():
    path = HERE / "format-2" / "ratings" / "scenario.toml"
    assert stored_trees(open_log(path), path) is not None
    shares = load_scenario(path).complaint.probabilities([[0.5, 0.455]])[0]
    assert shares == pytest.approx([0.101563, 0.188387, 0.450511, 0.188743, 0.070796], abs=1e-6)


@pytest.mark.filterwarnings("error")
def test_a_scenario_and_a_model_of_format_3_give_the_outcomes_that_they_gave():
    path = HERE / "format-3-scenario" / "scenario.toml"
    log, world = open_log(path), load_scenario(path)
    assert stored_trees(log, path) is not None and log.options.names[-1] == "large/2"
    drawn = draw_values(world, np.array([0.1, 0.5, 0.9]), log.features[:3], 0.0)
    assert drawn.values.tolist() == [18.0, 60.7, 7.5]
    assert drawn.means == pytest.approx([11.937098, 54.859932, 14.766805], abs=1e-6)
