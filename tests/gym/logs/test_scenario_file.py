import pytest

from cora_gym.logs import open_log

LOG = "rate,delay,stalls\n1,20,0\n2,30,1\n3,40,2\n"


def resource(**keys):
    return {"effect": {"rate": 1}, "budget": 1, "cap": 5} | keys


def test_what_a_file_says(read):
    cpu = resource(effect={"Delay": -2, "rate": 0.5}, budget=0, cap=3)
    log = read(LOG, resources={"link": resource(), "cpu": cpu}, horizon=50, format=1)
    assert log.resource_names == ("link", "cpu")
    assert log.coefficients.tolist() == [[1, 0.5], [0, -2]]
    assert (log.budget.tolist(), log.cap.tolist()) == ([1, 0], [5, 3])
    assert (log.lower.tolist(), log.upper.tolist()) == ([1, 20], [3, 40])
    assert (log.horizon, log.history) == (50, 600)


@pytest.mark.parametrize(
    ("rule", "complaints"),
    [
        ("stalls>1", [0, 0, 1]),
        ("Stalls >= 1.0", [0, 1, 1]),
        ("stalls < 1e0", [1, 0, 0]),
        ("stalls <= 1", [1, 1, 0]),
        ("stalls == 1", [0, 1, 0]),
        ("stalls = 1", [0, 1, 0]),
        ("stalls != 1", [1, 0, 1]),
        ("stalls > -.5", [1, 1, 1]),
    ],
)
def test_rules(read, rule, complaints):
    assert read(LOG, complaint=rule).complaints.tolist() == complaints


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"format": 4, "novelty": 1}, "format 4; upgrade"),
        ({"horizn": 5}, "Did you mean 'horizon'"),
        ({"horizon": 0}, "horizon must be a whole number"),
        ({"data": "other.csv"}, "no log at"),
        ({"features": "rate"}, "must be a list"),
        ({"features": []}, "at least one column"),
        ({"features": ["rate", "Rate"]}, "'Rate' twice"),
        ({"features": ["rate", "stalls"]}, "cannot be a feature"),
        ({"complaint": "stalls > 0 and delay > 1"}, "cannot be a feature"),
        ({"complaint": "stalls > 1 + 1"}, "joined by"),
        ({"complaint": "print(1)"}, "unknown column"),
        ({"decimal": ";"}, "decimal must be"),
        ({"encoding": "utf-9"}, "unknown encoding"),
        ({"categories": ["rate"]}, "cannot add to 'rate'"),
        ({"resources": {}}, "at least one"),
        ({"resources": {"a": resource(budgt=1)}}, "Did you mean 'budget'"),
        ({"resources": {"a": resource(horizon=1)}}, "move it above"),
        ({"resources": {"a": {"effect": {"rate": 1}, "cap": 1}}}, "'budget' is missing"),
        ({"resources": {"a": resource(budget=-1)}}, "budget in resource 'a' must be"),
        ({"resources": {"a": resource(cap=float("nan"))}}, "cap in resource 'a' must be"),
        ({"resources": {"a": resource(effect={"rte": 1})}}, "Did you mean 'rate'"),
        (
            {"resources": {"a": resource(), "b": resource(effect={"rate": -1})}},
            "'a' raises 'rate' and 'b' lowers it",
        ),
    ],
)
def test_refusals(read, keys, message):
    with pytest.raises(ValueError, match=message):
        read(LOG, **keys)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_from_windows(scenario_file, encoding):
    path = scenario_file(LOG, data=".\\log.csv")
    path.write_bytes(path.read_text().replace("\n", "\r\n").encode(encoding))
    assert len(open_log(path).features) == 3


@pytest.mark.parametrize(
    ("line", "advice"),
    [
        ("data = \u201clog.csv\u201d", "straight quotes"),
        ('data = "C:\\logs\\log.csv"', "a path with /"),
        ("horizon = 6,000", "write numbers as"),
        ("data = log.csv", "in quotes"),
    ],
)
def test_typing_errors_get_advice(tmp_path, line, advice):
    (tmp_path / "a.toml").write_text(f"# A world\n{line}\n", "utf-8")
    with pytest.raises(ValueError, match=f"line 2.*{advice}"):
        open_log(tmp_path / "a.toml")


def test_a_log_is_not_a_scenario_file(example):
    with pytest.raises(ValueError, match="cora fit"):
        open_log(example.with_name("playbacks.csv"))
