import pandas as pd
import pytest
from click.testing import CliRunner

import cora_train
from cora_train.cli.compare import compare

AGENTS, SMALL = ["uniform", "ooqra"], {"env": "CORA-YouTube-v0", "trials": 2, "workers": 1}


@pytest.mark.parametrize(
    ("key", "values"), [("horizon", [40, 20]), ("enforce_budget", [True, False])]
)
def test_each_value_scores_as_it_does_by_itself(key, values, tmp_path):
    fixed = SMALL | ({} if key == "horizon" else {"horizon": 20})
    swept = cora_train.evaluate(AGENTS, vary={key: values}, out=tmp_path, **fixed)
    for value in values:
        alone = cora_train.evaluate(AGENTS, **fixed, **{key: value})
        for name in ("table", "paired", "trials"):
            table = getattr(swept, name)
            own = table[table[key] == value].drop(columns=key).reset_index(drop=True)
            pd.testing.assert_frame_equal(own, getattr(alone, name))
    with pytest.raises(ValueError, match="other settings"):
        cora_train.evaluate(AGENTS, vary={key: values[:1]}, out=tmp_path, **fixed)


def test_the_command_takes_a_keyword_as_its_flag_is_written(tmp_path):
    arguments = "--env CORA-YouTube-v0 --agents ooqra --horizon 20 --trials 2 --workers 1"
    vary = ["--vary", "feedback-delay=0,5", "--out", str(tmp_path)]
    assert CliRunner().invoke(compare, arguments.split() + vary).exit_code == 0
    assert pd.read_csv(tmp_path / "results.csv")["feedback_delay"].tolist() == [0, 5]


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"vary": {"horizon": [9], "history": [9]}}, "one keyword"),
        ({"vary": {"horizon": 9}}, "a list of values"),
        ({"vary": {"horizon": [9]}, "horizon": 5}, "given twice"),
        ({"vary": {"horizon": [9]}, "budget": [1, 2]}, "one budget"),
        ({"vary": {"horizont": [9]}}, "horizont"),
        ({"vary": {"objective": ["complaint", "rating"]}, "env": "CORA-Rating-v0"}, "is measured"),
    ],
)
def test_a_sweep_that_cannot_be_made_says_why(keywords, message):
    with pytest.raises((ValueError, TypeError), match=message):
        cora_train.evaluate(AGENTS, **SMALL | keywords)
