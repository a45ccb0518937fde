"""What `cora fit` tells a user to change, and that the change works."""

import re
import runpy
import shlex

import numpy as np
import pandas as pd
import pytest

from cora_gym.logs import open_log
from cora_train.fitting import report

FIT = "fit log.csv --features age --out w"


@pytest.fixture
def trial(tmp_path, monkeypatch):
    """Three arms, as a text column and as two columns of 0 and 1; and a fourth, separate offer."""
    monkeypatch.setattr(report, "write", lambda *given: None)
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"offer": rng.choice(["none", "call", "letter"], 300)})
    frame = frame.join(pd.get_dummies(frame.offer, dtype=int))
    frame[["age", "left", "gift"]] = rng.integers([50, 2, 2], size=(300, 3))
    frame.to_csv(tmp_path / "log.csv", index=False)


@pytest.mark.parametrize("flag", ["--sets", "--resource"])
def test_exclusive_treatments_are_pointed_to_options(cora, trial, flag):
    start = f"{FIT} --complaint left --budget 0.5:0.5 --force"
    said = cora(*f"{start} {flag} phone=call {flag} letter".split()).stdout
    assert "'phone' and 'letter' seem to exclude each other: 0 of 300" in said
    flags = re.search(r"--options .*(?= in place of)", said)[0]
    assert "exclude" not in cora(*shlex.split(f"{start} {flags}")).stdout
    log = open_log("w/scenario.toml")
    assert log.resource_names == ("phone", "letter")
    assert sorted(log.options.prices.tolist()) == [[0, 0], [0, 1], [1, 0]]


def test_treatments_that_are_given_together_are_not(trial, read):
    resources = {name: {"sets": name, "budget": 0.5} for name in ("call", "gift")}
    assert not read(features=["age"], complaint="left", resources=resources).notes


@pytest.mark.parametrize("flag", ["--sets", "--resource"])
def test_a_resource_of_text_is_pointed_to_options(cora, trial, flag):
    start = f"{FIT} --complaint left --budget 2"
    flags = re.search(
        r"--options \S+ --price \S+PRICE", cora(*f"{start} {flag} offer".split()).stderr
    )
    cora(*f"{start} {flags[0].replace('PRICE', '2')}".split())
    assert sorted(open_log("w/scenario.toml").options.names) == ["call", "letter", "none"]


@pytest.mark.parametrize(
    ("flags", "advice"),
    [
        ("--sets call --complaint 'left > 2*age'", "add a column with the result"),
        ("--sets call --complaint 'left - age > 0'", "add a column with the result"),
        ("--sets call --complaint 'left > mean(left)'", "add a column with the result"),
        ("--sets call --complaint '40 > age'", "the column comes first"),
        ("--sets call --outcome age --better lower", "needs --complaint.* such as 'delay > 0.5'"),
        ("--sets offer --levels none,call --complaint left", "use --options"),
        ("--options offer --complaint left", "needs --price.* such as small:0.1"),
        ("--complaint left", "--resource .* --sets .* --options"),
    ],
)
def test_a_question_that_cannot_be_put(cora, trial, flags, advice):
    assert re.search(advice, cora(*shlex.split(f"{FIT} --budget 1 {flags}")).stderr)


@pytest.mark.parametrize("design", ["grid", "randomised", "more to the needy"])
def test_outcomes_may_leak_and_strong_traits_do_not(root, design):
    benchmark = runpy.run_path(str(root / "benchmarks" / "leaks.py"))
    frame = benchmark["table"](np.random.default_rng(0), 2000, design)
    assert benchmark["named"](frame) == {"score", "waited", "copy"}
