"""Complaint rules and ratings."""

import numpy as np
import pandas as pd
import pytest

LOG = """rate,delay,status,mos,join (s),code,drag and drop,grade
1,1,ok,4,1,200,no,F
2,1,Timeout,,9,timeout,yes,N
3,1,ok,2,7,200,no,N
4,1,time or money,failed,1,503,no,F
"""


@pytest.mark.parametrize(
    ("rule", "complaints"),
    [
        ("status == timeout", [0, 1, 0, 0]),
        ("status != 'ok'", [0, 1, 0, 1]),
        ('status in (timeout, "time or money")', [0, 1, 0, 1]),
        ("status not in [ok, timeout]", [0, 0, 0, 1]),
        ("mos is empty", [0, 1, 0, 0]),
        ("mos != ''", [1, 0, 1, 1]),
        ("mos < 3 or mos is empty or mos == failed", [0, 1, 1, 1]),
        ("join (s) > 5 AND status == ok", [0, 0, 1, 0]),
        ("not (join (s) > 5 || status != ok)", [1, 0, 0, 0]),
        ("drag and drop", [0, 1, 0, 0]),
        ("drag and drop == no", [1, 0, 1, 1]),
        ("`drag and drop` or join (s) = 7", [0, 1, 1, 0]),
        ("grade == F", [1, 0, 0, 1]),
    ],
)
def test_rules(read, rule, complaints):
    log = read(LOG, complaint=rule)
    assert (log.complaints.tolist(), log.notes) == (complaints, ())


def test_status_codes_among_words(read):
    with pytest.warns(UserWarning, match="compared as text"):
        assert read(LOG, complaint="code != 200").complaints.tolist() == [0, 1, 0, 1]


@pytest.mark.filterwarnings("ignore:log.csv")
@pytest.mark.parametrize("seed", range(10))
def test_a_random_rule_with_gaps_is_that_of_pandas(read, seed):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(rng.integers(4, size=(60, 3)), columns=list("abc"), dtype="Int64")
    frame = frame.mask(rng.random((60, 3)) < 0.2).assign(rate=range(60), delay=1)

    def rule(depth):
        if not depth:
            name, operator = rng.choice(list("abc")), rng.choice(["<", ">=", "==", "!="])
            test = {"<": "lt", ">=": "ge", "==": "eq", "!=": "ne"}[operator]
            return f"{name} {operator} 2", getattr(frame[name], test)(2)
        (a, x), (b, y), (c, z) = (rule(depth - 1) for _ in range(3))
        return f"({a} or {b} and not {c})", x | (y & ~z)

    text, expected = rule(1 + seed % 2)
    log = read(frame.to_csv(index=False), complaint=text)
    assert dict(zip(log.features[:, 0], log.complaints, strict=True)) == expected.dropna().to_dict()


@pytest.mark.parametrize(
    ("rule", "message"),
    [
        ("status == timeuot", "Did you mean 'Timeout'"),
        ("status > ok", "unknown column 'ok'"),
        ("mos > 3 stars", "joined by"),
        ("(mos < 3 or status == ok", "joined by"),
        ("mos < 3 or", "joined by"),
        ("__import__('os').getcwd() == 1", "unknown column"),
        ("(" * 60 + "mos < 3" + ")" * 60, "too long"),
    ],
)
def test_refused_rules(read, rule, message):
    with pytest.raises(ValueError, match=message):
        read(LOG, complaint=rule)


def rated(*ratings):
    return "rate,delay,mos\n" + "".join(f"{i},1,{each}\n" for i, each in enumerate(ratings))


@pytest.mark.parametrize(
    ("keys", "scale", "selected"),
    [
        ({"complaint": "mos <= 2"}, (2, 5), (2,)),
        ({"complaint": "MOS < 3.5", "scale": [1, 10]}, (1, 10), (1, 2, 3)),
        ({"complaint": "mos == 4 or mos == 5"}, (2, 5), (4, 5)),
    ],
)
def test_ratings(read, keys, scale, selected):
    with pytest.warns(UserWarning, match="used 3 of 4"):
        log = read(rated(5, "", "2.0", 4), rating="mos", **keys)
    assert (log.ratings.tolist(), log.scale, log.complaint_ratings) == ([5, 2, 4], scale, selected)
    assert log.rating_scale.complaints == len(selected)
    assert log.complaints.tolist() == np.isin(log.ratings, selected).tolist()


@pytest.mark.parametrize(
    ("ratings", "keys", "message"),
    [
        ((1, 3.5), {}, "row 3: 3.5 is not a whole number"),
        ((1, 6), {"scale": [1, 5]}, "row 3: 6 is off the scale from 1 to 5"),
        ((1, 999), {}, "at most 101 points"),
        ((3, 5), {}, "selects none; set `scale`"),
        ((1, 5), {"complaint": "mos == 3"}, "one end of the scale from 1 to 5, but it selects 3"),
        ((1, 5), {"complaint": "mos < 3 or mos is empty"}, "'mos' alone with numbers"),
        ((1, 5), {"rating": "other"}, "'other' alone"),
        ((1, 5), {"scale": [5, 1]}, "lowest and highest"),
    ],
)
def test_refused_ratings(read, ratings, keys, message):
    with pytest.raises(ValueError, match=message):
        read(rated(*ratings), **{"rating": "mos", "complaint": "mos < 3"} | keys)


PAIRS = """rate,delay,got,want,status,timeout,said,meant,y
1,5,3,3,ok,30,cat,Cat,1
2,5,6,4,timeout,30,dog,cat,0
3,5,5,7,ok,60,bird,bird,1
"""


@pytest.mark.parametrize(
    ("rule", "complaints", "format"),
    [
        ("got < want", [0, 0, 1], 3),
        ("got >= `want`", [1, 1, 0], 3),
        ("Delay > got", [1, 0, 0], 3),
        ("got != want", [0, 1, 1], 3),
        ("said != meant or got == delay", [0, 1, 1], 3),
        ("status == timeout", [0, 1, 0], 2),
    ],
)
def test_two_columns_are_compared_unless_the_word_is_a_value(read, rule, complaints, format):
    log = read(PAIRS, complaint=rule)
    assert (log.complaints.tolist(), log.format, log.notes) == (complaints, format, ())
    assert log.features.tolist() == [[1, 5], [2, 5], [3, 5]]


def test_doubtful_comparisons(read):
    with pytest.warns(UserWarning, match="no value for 'got' or 'want'"):
        assert read(PAIRS.replace("6,4", "6,"), complaint="got < want").rows_read == 3
    with pytest.warns(UserWarning, match="write it on the left"):
        read(PAIRS, complaint="got != y")
    with pytest.raises(ValueError, match="unknown value of 'said'"):
        read(PAIRS, complaint="said == 'meant'")
    with pytest.raises(ValueError, match="'got' in ms with 'want' in s; use one unit"):
        read("rate,delay,got,want\n1,1,900 ms,1 s\n", complaint="got > want")
