"""Options, their prices, and real outcomes, as a log gives them."""

import numpy as np
import pytest

from cora_gym.logs import encode_row

LOG = """size,machine,nodes,cost,watts,took,limit
1,gpu,1,$4,300,2.5,3
2,Small,2,$1,20,9,8
3,small,1,$0.5,10,-1.5,8
4,GPU,1.0,$4,300,0,3
5,small,2,$1,20,8,8
"""
PRICES = {"small/1": 0.5, "Small / 2.0": 1, "gpu/1": 4}


def money(**keys):
    return {"money": {"price": "cost", "budget": 2} | keys}


@pytest.fixture
def jobs(read):
    def log(content=LOG, **keys):
        own = {"features": ["size"], "options": ["machine", "nodes"], "resources": money()}
        return read(content, **{"complaint": "took > limit"} | own | keys)

    return log


@pytest.mark.parametrize("price", ["cost", PRICES])
def test_options_are_numbered_by_price_and_their_features_come_last(jobs, price):
    log = jobs(resources=money(price=price) | {"power": {"price": "watts", "budget": 50}})
    assert log.options.names == ("Small/1", "Small/2", "gpu/1")
    assert log.options.values == (("Small", 1), ("Small", 2), ("gpu", 1))
    assert log.options.prices.tolist() == [[0.5, 10], [1, 20], [4, 300]]
    assert log.feature_names == ("size", "machine=gpu", "machine=Small", "nodes", "option")
    assert log.features[:3].tolist() == [[1, 1, 0, 1, 2], [2, 0, 1, 2, 1], [3, 0, 1, 1, 0]]
    assert (log.floor.tolist(), log.cap.tolist()) == ([0.5, 10], [4, 300])
    assert encode_row({"size": 7}, log.columns, log.categories).tolist() == [7]
    assert log.coefficients.shape == (5, 2) and not log.coefficients.any()


@pytest.mark.parametrize(
    "names", [("no", "yes"), ("720p", "1080p"), ("none", "8GB"), ("1E3", "2E3")]
)
def test_an_option_keeps_the_name_that_it_has_in_the_log(jobs, names):
    content = "size,machine,bad\n" + "".join(f"1,{name},0\n" for name in names)
    resources = money(price=dict(zip(names, (1, 2), strict=True)))
    log = jobs(content, options=["machine"], complaint="bad", resources=resources)
    assert log.options.names == names


def test_a_column_may_be_the_option_and_its_price_and_be_listed_as_a_feature(jobs):
    log = jobs(features=["nodes"], options="nodes", resources=money(price="nodes"))
    assert log.columns == () and log.options.names == ("1", "2")
    assert log.options.features.tolist() == [[1, 0], [2, 1]]


def test_a_thousand_names_give_only_their_number(jobs):
    content = "size,machine,cost,bad\n" + "".join(f"1,m{i},{1000 - i},0\n" for i in range(1000))
    log = jobs(content, options=["machine"], complaint="bad")
    assert log.feature_names == ("size", "option") and log.options.names[:2] == ("m999", "m998")


@pytest.mark.parametrize(
    ("change", "keys", "message"),
    [
        (
            ("5,small,2,$1", "5,small,2,$2"),
            {},
            "'Small/2' has the price 1 in row 3 and the price 2",
        ),
        (("$0.5", "-$0.5"), {}, "-0.5 in row 4; a price must not be negative"),
        (("5,small,2,$1", "5,small,2,"), {}, "no price in row 6; a price must not be missing"),
        (("$0.5", "free"), {}, "'free' is not a number"),
        ((), {"resources": money(price=PRICES | {"gpv/1": 1})}, "Did you mean 'gpu/1'"),
        ((), {"resources": money(price=PRICES | {"GPU/1": 1})}, "'GPU/1' twice"),
        ((), {"resources": money(price={"gpu/1": 1})}, "missing for option 'Small/1' and 1 more"),
        ((), {"resources": money(price=PRICES | {"gpu/1": -1})}, "price of 'gpu/1'.*not negative"),
        ((), {"resources": money(price=3)}, "must be a column, or a table"),
        ((), {"resources": money(price="costs")}, "Did you mean 'cost'"),
        ((), {"resources": money(sets="nodes")}, "`sets`.*cannot be mixed with `options`"),
        ((), {"resources": money(effect={"size": 1})}, "`effect`.*cannot be mixed"),
        ((), {"resources": {"money": {"budget": 1}}}, "'price' is missing"),
        ((), {"resources": money(cap=0.1)}, "below the price of the cheapest option, 0.5"),
        ((), {"features": ["cost"]}, "price, so it cannot be a user's feature"),
        ((), {"options": []}, "at least one column"),
        (("$4", "$1"), {"options": ["cost"], "missing": ["$0.5"]}, "1 combination"),
        ((), {"outcome": "took"}, "outcome needs `better`"),
        ((), {"outcome": "took", "better": "less"}, "better: 'less'"),
        ((), {"better": "lower"}, "name its column in `outcome`"),
        ((), {"outcome": "size", "better": "lower"}, "the outcome, so it cannot be a feature"),
        ((), {"outcome": "nodes", "better": "lower"}, "the outcome, so it cannot be an option"),
        ((), {"outcome": "took", "better": "lower", "rating": "took"}, "not both"),
        ((), {"outcome": "took", "better": "higher", "complaint": "took > 5"}, "turn one"),
        (("2.5", "slow"), {"outcome": "took", "better": "lower"}, "row 2: 'slow' is not a number"),
        ((), {"features": ["took", "limit"]}, "cannot be a feature too"),
        ((), {"features": ["limit"], "categories": ["limit"]}, "used as a number"),
    ],
)
def test_refusals(jobs, change, keys, message):
    with pytest.raises(ValueError, match=message):
        jobs(LOG.replace(*change) if change else LOG, **keys)


def test_a_price_needs_options(read):
    with pytest.raises(ValueError, match="name their columns in `options`"):
        read(LOG, resources=money())


@pytest.mark.parametrize(
    ("rule", "better", "told"),
    [
        ("took > 8", "lower", True),
        ("took >= 8", "lower", True),
        ("took < 0", "higher", True),
        ("Took <= 0", "higher", True),
        ("took > limit", "lower", False),
        ("watts > 100", "lower", False),
        ("took > 8 or watts > 100", "lower", False),
    ],
)
def test_an_outcome_has_a_limit_just_where_it_alone_decides(jobs, rule, better, told):
    log = jobs(outcome="took", better=better, complaint=rule)
    assert log.outcomes.tolist() == [2.5, 9, -1.5, 0, 8]
    assert log.outcome.loss(np.array([-1.5, 9])).tolist() == [better != "lower", better == "lower"]
    assert (log.outcome.limit is not None) == told
    assert not told or (log.outcome.is_complaint(log.outcomes) == log.complaints).all()


def test_rows_with_no_outcome_are_dropped_and_lost_complaints_are_told(jobs):
    keys = {"outcome": "took", "better": "lower", "complaint": "took > 8 or took is empty"}
    with pytest.warns(UserWarning, match="used 4 of 5|1 complaints have no value") as said:
        log = jobs(LOG.replace("2.5", ""), impute=True, **keys)
    assert len(said) == 2 and log.outcomes.tolist() == [9, -1.5, 0, 8]
