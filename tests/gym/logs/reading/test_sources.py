"""A log in several files, a folder or a zip, and with a second table joined to it."""

import gzip
import shutil
import tomllib
import zipfile

import numpy as np
import pandas as pd
import pytest

import cora_train
from cora_gym.logs import limits, open_log
from cora_train.fitting import report

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture
def frame(tmp_path):
    """A log, whose thirds are in three kinds of file in the folder `days`."""
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.uniform(0, 9, (30, 2)).round(2), columns=["rate", "delay"])
    frame["stalls"] = rng.integers(3, size=30)
    (tmp_path / "days/later").mkdir(parents=True)
    frame[:10].to_csv(tmp_path / "days/day2.csv.gz", sep=";", index=False)
    frame[10:20].iloc[:, ::-1].to_json(tmp_path / "days/day10.jsonl", orient="records", lines=True)
    frame[20:].to_parquet(tmp_path / "days/later/day11.parquet")
    return frame


def pack(path, members, method=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(path, "w", method) as archive:
        for name, content in members.items():
            archive.writestr(name, content)


@pytest.mark.parametrize(
    "data",
    [
        "days",
        "days.zip",
        "days.zip/*day*",
        "days/**/day*",
        ["days/day2.csv.gz", "days/day10.jsonl", "days/later"],
    ],
)
def test_several_files_are_one_table(read, frame, tmp_path, data):
    (tmp_path / "days/README.txt").write_text("rate,delay,stalls\nin Mbit/s,in ms,a count\n")
    (tmp_path / "days/.hidden.csv").write_text("rate,delay,stalls\n1,2,3\n")
    shutil.make_archive(tmp_path / "days", "zip", tmp_path / "days")
    log = read(data=data)
    np.testing.assert_array_equal(log.features, frame[["rate", "delay"]])
    assert log.complaints.tolist() == (frame.stalls > 0).tolist() and log.format == 2


def test_what_is_left_out_or_read_twice_is_said(read, frame, tmp_path):
    (tmp_path / "days/prices.csv").write_text("rate,price\n1,2\n")
    frame[:10].to_csv(tmp_path / "days/day3.csv", sep=";", index=False)
    with pytest.warns(UserWarning) as caught:
        assert len(read(data="days").features) == 40
    twice, other = (str(each.message) for each in caught)
    assert "in day3.csv, the same rows as in day2.csv.gz" in twice and "prices.csv" in other
    with pytest.raises(ValueError, match=r"prices\.csv: unknown column 'delay'"):
        read(data=["days/day3.csv", "days/prices.csv"])


def test_a_json_array_in_a_folder_counts_from_format_3(read, frame, tmp_path):
    frame[:5].to_json(tmp_path / "days/day1.json", orient="records")
    log = read(data="days", format=3)
    assert (len(log.features), log.format) == (35, 3)
    with pytest.warns(UserWarning, match=r"left out 1 file.*day1\.json"):
        assert len(read(data="days", format=2).features) == 30


def test_a_fault_is_placed_in_its_file(read, frame, tmp_path):
    (tmp_path / "days/day3.csv").write_text("rate,delay,stalls\n1,2,0\n1,,0\n")
    with pytest.warns(UserWarning, match=r"first in row 3 of day3\.csv"):
        read(data="days")
    (tmp_path / "days/day3.csv").write_text("rate,delay,stalls\n1,2,0\n1,slow,0\n")
    with pytest.raises(ValueError, match=r"row 3 of day3\.csv: 'slow'"):
        read(data="days")


@pytest.mark.parametrize(
    ("limit", "most"), [(limits.BYTES, 9000), (limits.ROWS, 1500), (limits.FILES, 1)]
)
@pytest.mark.parametrize("line", ["1,2,0\n", "{}   \n"])
def test_the_limits_are_for_all_files_together(read, tmp_path, monkeypatch, limit, most, line):
    head = "rate,delay,stalls\n" if "," in line else '{"rate": 1, "delay": 2, "stalls": 0}\n'
    part = gzip.compress((head + line * 1000).encode())
    pack(tmp_path / "log.zip", {"a.gz": part, "b.gz": part})
    monkeypatch.setitem(limits._LIMITS, limit, most)
    with pytest.raises(ValueError, match=f"more than {most:,} {limit}"):
        read(data="log.zip")


def test_zips_that_are_not_read(read, tmp_path):
    pack(tmp_path / "bz.zip", {"log.csv": "rate"}, zipfile.ZIP_BZIP2)
    pack(tmp_path / "nested.zip", {"bz.zip": (tmp_path / "bz.zip").read_bytes()})
    pack(tmp_path / "letter.zip", {"[Content_Types].xml": "", "word/document.xml": ""})
    pack(tmp_path / "empty.zip", {})
    for name, message in [
        ("bz", "another method"),
        ("nested", "zip within"),
        ("letter", "text document"),
        ("empty", "no log in"),
    ]:
        with pytest.raises(ValueError, match=message):
            read(data=f"{name}.zip")


def test_nested_and_absent_keys(read):
    text = '{"rate": 1, "net": {"rtt": 5}, "bad": true}\n{"rate": 2, "net": {"rtt": 7}}\n'
    log = read(text, features=["rate", "net.rtt"], complaint="bad is empty")
    assert (log.features.tolist(), log.complaints.tolist()) == ([[1, 5], [2, 7]], [0, 1])


@pytest.mark.parametrize("seed", range(3))
def test_a_join_is_that_of_pandas(read, tmp_path, seed):
    rng = np.random.default_rng(seed)
    sites = pd.DataFrame({"id": np.repeat(2**60 + np.arange(4), 2), "band": ["a", "b"] * 4})
    sites["delay"] = rng.permutation(8) * 1.5
    sites.sample(7, random_state=seed).to_parquet(tmp_path / "sites.parquet")
    rows = sites[["id", "band"]].sample(80, replace=True, random_state=seed)
    rows = rows.assign(rate=rng.integers(9, size=80), stalls=rng.integers(2, size=80))
    join = {"data": "sites.parquet", "on": {"site": "id", "band": "band"}}
    with pytest.warns(UserWarning) as caught:
        log = read(rows.rename(columns={"id": "site"}).to_csv(), join=join)
    merged = rows.merge(pd.read_parquet(tmp_path / "sites.parquet"), how="left").dropna()
    np.testing.assert_array_equal(log.features, merged[["rate", "delay"]])
    assert f"{80 - len(merged)} row(s) have a key that is not in" in str(caught[-1].message)


@pytest.mark.parametrize(
    ("side", "message"),
    [
        ("site,delay\n1,5\n2,6\n1.0,7\n", "row 2 and row 4 have the key '1' and differ in 'delay'"),
        ("site,delay\n01,5\n02,6\n", "none of its keys.*'1' and '01'"),
        ("site,delay\n2,5\n1,5 or 6\n", r"row 3 of sites\.csv: '5 or 6'"),
        ("site,dealy\n1,5\n", "Did you mean 'dealy'"),
        ("place,delay\n1,5\n", r"sites\.csv: unknown column 'site'"),
    ],
)
def test_refused_joins(read, tmp_path, side, message):
    (tmp_path / "sites.csv").write_text(side)
    with pytest.raises(ValueError, match=message):
        read("site,rate,stalls\n1,2,0\n2,3,1\n2,4,0\n", join={"data": "sites.csv", "on": "site"})


def test_fit_writes_a_file_that_reads_the_same(cora, tmp_path, monkeypatch):
    monkeypatch.setattr(report, "write", lambda *given: None)
    (tmp_path / "a.csv").write_text("site,rate,stalls\n1,2,0\n2,3,1\n")
    (tmp_path / "b.csv").write_text("site,rate,stalls\n2,4,0\n1,-1,0\n")
    (tmp_path / "sites.csv").write_text("id,delay\n1,5\n2,6\n")
    done = cora(
        *("fit", "a.csv", "b.csv", "--join", "sites.csv", "--on", "site=id", "--out", "world"),
        *("--features", "delay", "--complaint", "stalls", "--resource", "rate", "--budget", 1),
        *("--missing", "rate=-1", "--missing", "lost"),
    )
    assert done.returncode == 0, done.stderr
    document = tomllib.loads((tmp_path / "world/scenario.toml").read_text())
    assert (document["format"], document["data"]) == (2, ["../a.csv", "../b.csv"])
    with pytest.warns(UserWarning, match="used 3 of 4"):
        assert open_log("world/scenario.toml").features.tolist() == [[5, 2], [6, 3], [6, 4]]

    join = {"data": tmp_path / "sites.csv", "on": {"site": "id"}}
    keys = {key: document[key] for key in ("features", "complaint", "resources")}
    result = cora_train.fit(pd.read_csv("a.csv"), join=join, out="frame", **keys)
    assert open_log(result.path).features.tolist() == [[5, 2], [6, 3]]
