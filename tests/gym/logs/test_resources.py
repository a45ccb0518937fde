"""Resources that set a column or come in levels, and the keys that go with them."""

import tomllib

import pandas as pd
import pytest

from cora_gym.logs import open_log
from cora_gym.logs.cleaning.build import make_log
from cora_gym.logs.reading.files import read_table
from cora_train.fitting.source import parse_arguments

LOG = (
    "rate,delay,stalls,who,tier\n"
    "0.30000000000000004,20,1,ann,low\n2,30,1,bo,low\n8,40,0,ann,high\n2,20,0,,low\n8,30,0,,high\n"
)
TOP_UP = {"effect": {"delay": -1}, "budget": 1}


def link(**keys):
    return {"link": {"sets": "rate", "budget": 3} | keys}


def test_a_column_that_is_set_is_a_feature(read):
    log = read(LOG, features=["tier", "delay"], resources=link() | {"cpu": TOP_UP | {"cap": 4}})
    assert log.feature_names == ("tier=high", "tier=low", "delay", "rate")
    assert (log.sets, log.levels, log.truth, log.users) == ((3, None), (None, None), "fitted", None)
    assert log.coefficients.T.tolist() == [[0, 0, 0, 1], [0, 0, -1, 0]]
    assert (log.floor.tolist(), log.cap.tolist()) == ([0.1 + 0.2, 0], [8, 4])


@pytest.mark.parametrize(
    ("truth", "keys", "levels", "cap"),
    [
        ("fitted", {"levels": [4, 1, 2]}, [1, 2, 4], 4),
        ("measured", {}, [0.1 + 0.2, 2, 8], 8),
        ("measured", {"levels": [0.3, 8], "cap": 5}, [0.1 + 0.2, 8], 5),
    ],
)
def test_levels(read, truth, keys, levels, cap):
    log = read(LOG, truth=truth, resources=link(**keys))
    assert (log.levels[0].tolist(), log.floor[0], log.cap[0]) == (levels, levels[0], cap)


def test_a_top_up_in_levels_may_be_left_out(read):
    log = read(LOG, resources={"cpu": TOP_UP | {"levels": [5, 10]}})
    assert (log.levels[0].tolist(), log.floor[0], log.cap[0]) == ([5, 10], 0, 10)


def test_a_row_with_no_id_is_a_user_of_its_own(read):
    users = read(LOG, user="Who").users
    assert users[0] == users[2] and sorted(set(users)) == [0, 1, 2, 3]
    assert read(LOG, user="Delay").users.tolist() == [0, 1, 2, 0, 1]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (
            {"resources": link(sets="tier")},
            "'low' is not a .* --options tier --price high:PRICE,low",
        ),
        ({"resources": link(), "categories": ["rate"]}, "cannot set 'rate'"),
        ({"resources": link(sets=["rate"])}, "must be text"),
        ({"resources": link(sets="stalls")}, "cannot be a feature"),
        ({"resources": link(effect={"rate": 1})}, "both `sets` and `effect`"),
        ({"resources": link() | {"b": link()["link"]}}, "cannot move it too"),
        ({"resources": link(levels=[1, 9])}, "level 9, but 'rate' runs from 0.3 to 8"),
        ({"resources": link(levels=[-1, 2])}, "not negative"),
        ({"resources": link(levels=[])}, "must be a list"),
        ({"resources": link(levels=[4, 8])}, "budget of 'link', 3, is below its lowest level, 4"),
        ({"resources": link(cap=0.1)}, "cap of 'link', 0.1, is below"),
        ({"resources": link(levels=[2, 7]), "truth": "measured"}, "never measured.*nearest is 8"),
        ({"truth": "measured"}, "`sets` in place of `effect`"),
        ({"truth": "mesured"}, "Did you mean 'measured'"),
        ({"user": "stalls"}, "another role"),
    ],
)
def test_refusals(read, keys, message):
    with pytest.raises(ValueError, match=message):
        read(LOG, **keys)


def test_a_negative_level_in_the_log_is_refused(read):
    with pytest.raises(ValueError, match="goes down to -1"):
        read(LOG + "-1,20,0,,low\n", resources=link())


def test_long_ids_in_a_frame_stay_apart():
    frame = pd.DataFrame({"rate": [1, 4], "bad": [1, 0], "who": [2**60, 2**60 + 1]})
    keys = {"features": [], "complaint": "bad", "resources": link(), "user": "who"}
    source = parse_arguments(frame, keys)
    assert make_log(source.spec, read_table(source.spec, frame)).users.tolist() == [0, 1]


def test_the_flags_keep_their_order_and_write_format_2(cora, tmp_path):
    (tmp_path / "log.csv").write_text(LOG)
    done = cora(
        *("fit", "log.csv", "--complaint", "stalls", "--user", "who", "--out", "world"),
        *("--sets", "link=rate", "--budget", 3, "--levels", "link=2,8"),
        *("--resource", "cpu=delay:-1", "--budget", 1),
    )
    assert done.returncode == 0, done.stderr
    document = tomllib.loads((tmp_path / "world/scenario.toml").read_text())
    assert (document["format"], document["user"]) == (2, "who")
    assert document["resources"] == link(levels=[2, 8]) | {"cpu": TOP_UP | {"cap": 20}}
    assert open_log("world/scenario.toml").sets == (1, None)
