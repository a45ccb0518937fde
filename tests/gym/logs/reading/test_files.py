"""Every form of a table gives the rows of the clean one, or an error that names the cause."""

import bz2
import gzip
import json
import lzma
import pickle

import numpy as np
import openpyxl
import pandas as pd
import pytest

from cora_gym.logs import limits

pytestmark = pytest.mark.filterwarnings("error")

CLEAN = "rate,delay,stalls\n1.5,20,0\n2.25,1300,2\n3.125,-4,0\n"
FEATURES = [[1.5, 20], [2.25, 1300], [3.125, -4]]
RECORDS = [{"rate": r, "delay": d, "stalls": 2 * (d > 99), "note": "}, ]"} for r, d in FEATURES]
FORMS = {
    "clean": CLEAN,
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", " | "),
    "spaces": CLEAN.replace(",", "   "),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "windows": CLEAN.replace("\n", "\r\n"),
    "old mac": CLEAN.replace("\n", "\r"),
    "title": "Playbacks, March\nsep=,\n\n" + CLEAN,
    "empty rows": CLEAN.replace("\n", "\n\n , ,\n"),
    "trailing separator": CLEAN.replace("0\n", "0,\n"),
    "index": ",rate,delay,stalls\n0,1.5,20,0\n1,2.25,1300,2\n2,3.125,-4,0",
    "index of R": '"rate","delay","stalls"\n"1",1.5,20,0\n"2",2.25,1300,2\n"3",3.125,-4,0\n',
    "other spelling": CLEAN.replace("rate,delay", " RATE , De_lay"),
    "line break in a cell": 'n,rate,delay,stalls\n"a\nb, c",1.5,20,0\n,2.25,1300,2\n,3.125,-4,0\n',
    "long unused cell": CLEAN.replace("\n", ",x\n").replace("2,x", "2," + "y" * 900_000),
    "JSON lines": (
        '{"rate": 1.5, "delay": 20, "stalls": 0, "tags": [1]}\n\n'
        '{"stalls": 2, "Rate": 2.25, "delay": 1.3e3}\n{"rate": "3.125", "delay": -4, "stalls": 0}'
    ),
    "JSON array": json.dumps(RECORDS),
    "JSON array, indented": json.dumps(RECORDS, indent=2).replace("\n", "\r\n").encode("utf-16"),
    "bzip2": bz2.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode()),
    "gzip": gzip.compress(CLEAN.encode()),
    **{
        name: CLEAN.encode(name)
        for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")
    },
}


def same(log):
    assert log.features.tolist() == FEATURES
    assert log.complaints.tolist() == [0, 1, 0]


@pytest.mark.parametrize("form", FORMS)
def test_forms_of_text(read, form):
    same(read(FORMS[form]))


@pytest.mark.parametrize(
    ("encoding", "name"),
    [("cp1252", "Verzögerung"), ("cp1251", "задержка"), ("cp932", "遅延"), ("cp1250", "zpoždění")],
)
def test_the_code_page_is_the_one_that_spells_the_names(read, encoding, name):
    same(read(CLEAN.replace("delay", name).encode(encoding), features=["rate", name]))


def test_a_guess_that_shapes_the_levels_is_reported(read):
    data = "rate,delay,stalls\n1,Köln,0\n2,Zürich,1\n".encode("cp1252")
    with pytest.warns(UserWarning, match="read as cp1252"):
        assert read(data).categories == {"delay": ["Köln", "Zürich"]}
    assert read(data, encoding="cp1251").categories == {"delay": ["Kцln", "Zьrich"]}
    with pytest.raises(ValueError, match="set the right `encoding`"):
        read(data, encoding="utf-8")


@pytest.mark.parametrize(
    ("encoding", "names"),
    [
        ("cp1252", ["Créteil-Hôtel-Dieu Nürö"]),
        ("cp1252", ["Ðâë Çôtü-Nürö", "Þórshöfn"]),
        ("cp1252", ["àvar", "dòlar", "Úlan"]),
        ("cp1252", ["SÃO JOÃO", "5 €", "«Åre»"]),
        ("cp1251", ["Нижний Новгород", "Казань"]),
        ("cp1256", ["القاهرة الجديدة", "الإسكندرية"]),
        ("cp932", ["データセンター", "東京"]),
    ],
)
def test_the_script_of_the_levels_is_found(read, encoding, names):
    rows = "".join(f"{i},{name},{i % 2}\n" for i, name in enumerate([*names, "Old Town"] * 9))
    with pytest.warns(UserWarning, match=f"read as {encoding}"):
        log = read(f"rate,delay,stalls\n{rows}".encode(encoding))
    assert set(log.categories["delay"]) == {*names, "Old Town"}


def with_notes(notes):
    """A log of 12 rows, with these texts in a column that is not used."""
    rows = (f"{i},{notes.get(i, 'fine')},{i + 20},{i % 2}\n" for i in range(12))
    return "rate,note,delay,stalls\n" + "".join(rows)


@pytest.mark.parametrize("separator", ",;\t")
def test_whatever_pandas_quotes_is_read(read, separator):
    rng, pieces = np.random.default_rng(0), ["\n", "\r\n", '"', " ", "7", "a", *[separator] * 2]
    notes = ["".join(rng.choice(pieces, 20)) for _ in range(300)]
    frame = pd.DataFrame({"rate": range(300), "note": notes, "delay": 5, "stalls": 1})
    with pytest.warns(UserWarning, match="look like rows"):  # Some do, by chance.
        log = read(frame.to_csv(sep=separator, index=False))
    assert log.features[:, 0].tolist() == list(range(300))


def test_prose_of_several_lines_needs_no_warning(read):
    note = '"Moved.\nDown in racks 1, 2, 3, 4\n\nSee ""log"", below"'
    assert len(read(with_notes({3: note})).features) == 12


@pytest.mark.parametrize("later", [{}, {4: '"also'}, {9: '"a, b"'}, {9: '""'}, {9: 'a,5"\n'}])
def test_a_stray_quote_is_refused(read, later):
    with pytest.raises(ValueError, match="row 5 has a quote that is not closed"):
        read(with_notes({3: '"oops'} | later))


def test_a_stray_quote_among_text_is_refused(read):
    rows = "".join(f"{i},tv,a,b,c,no,d\n" for i in range(9)).replace("3,", '3,"')
    with pytest.raises(ValueError, match="row 5 has a quote that is not closed"):
        read("rate,delay,a,b,c,stalls,d\n" + rows, complaint="stalls")


def test_two_stray_quotes_that_make_a_valid_cell_are_reported(read):
    with pytest.warns(UserWarning, match=r"lines that look like rows \(first in row 5\)"):
        assert len(read(with_notes({3: '"', 4: '"'})).features) == 11


def test_a_json_array_may_be_longer_than_a_line(read, monkeypatch):
    monkeypatch.setitem(limits._LIMITS, limits.LINE_BYTES, 100)
    records = [{"rate": i, "net": {"delay": "x" * (i % 40)}, "stalls": 0} for i in range(500)]
    text = json.dumps(records).replace("0},", "0}," + " " * 500, 9)
    log = read(text, features=["rate"])
    assert log.features[:, 0].tolist() == list(range(500)) and log.format == 3
    with pytest.raises(ValueError, match=r"'net\.delay', row 2: 'x' is not a number"):
        read(text, features=["rate"], complaint="net.delay > 0")


def test_a_stray_byte_leaves_the_rest_utf8(read):
    data = "rate,größe,stalls,x\n1.5,20,0,\n2.25,1300,2,@\n3.125,-4,0,\n".encode()
    same(read(data.replace(b"@", b"\xff"), features=["rate", "größe"]))


def test_no_header(read):
    body, names = CLEAN.split("\n", 1)[1], ["rate", "delay", "stalls"]
    same(read(body, columns=names))
    same(read(CLEAN, columns=names))
    with pytest.warns(UserWarning, match="4 names for 3 columns"):
        same(read(body, columns=[*names, "spare"]))
    with pytest.raises(ValueError, match="no header"):
        read(body)


def test_rows_that_are_not_data_are_reported(read):
    with pytest.warns(UserWarning, match="used 3 of 6 rows"):
        log = read(CLEAN + "rate,delay,stalls\nTotal,1316,2\n# exported on Monday\n")
    same(log)
    assert [(each.reason, each.first_row) for each in log.dropped] == [
        ("the header again", 5),
        ("totals", 6),
        ("only a remark", 7),
    ]


@pytest.mark.parametrize("remark", ["Exported on Monday, by Ann", "Source: ops, east, March, 2024"])
def test_a_remark_with_commas(read, remark):
    with pytest.warns(UserWarning, match="1 with only a remark"):
        same(read(CLEAN + remark))


def test_a_short_row_may_be_shifted_so_it_is_reported(read):
    with pytest.warns(UserWarning, match=r"3 row\(s\) have fewer cells.*first in row 2"):
        same(read(CLEAN.replace("stalls", "stalls,remark")))


def test_parquet(read, tmp_path):
    frame = pd.DataFrame(FEATURES, columns=["Rate", "delay"]).assign(stalls=[False, True, False])
    frame.set_index("delay").to_parquet(tmp_path / "log.parquet")
    same(read(data="log.parquet", complaint="stalls"))


def test_workbook(read, tmp_path):
    book = openpyxl.Workbook()
    sheet = book.create_sheet("March")
    sheet["B2"] = "Playbacks"
    for row in ["rate", "delay", "stalls"], [1.5, 20, 0], [2.25, "1300", 2], [3.125, -4, 0]:
        sheet.append([None, *row])
    book.save(tmp_path / "log.xlsx")
    same(read(data="log.xlsx"))

    book.copy_worksheet(sheet)["C5"] = "slow"
    book.save(tmp_path / "log.xlsx")
    same(read(data="log.xlsx", sheet="march"))
    with pytest.raises(ValueError, match="set `sheet`"):
        read(data="log.xlsx")
    with pytest.raises(ValueError, match="'delay', row 5: 'slow' is not a number"):
        read(data="log.xlsx", sheet="March Copy")

    sheet["XFD1048576"] = "stray"
    book.save(tmp_path / "log.xlsx")
    with pytest.raises(ValueError, match="cells in a sheet"):
        read(data="log.xlsx")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "it is empty"),
        ("rate,delay,stalls\n", "no rows of data"),
        (CLEAN.replace("delay", "dealy"), "unknown column 'delay'. Did you mean 'dealy'"),
        ("rate,delay,stalls,delay\n1,2,3,4\n", "could be column 2 or 4"),
        (CLEAN.replace("2.25", "2,25"), "row 3 has 4 cells"),
        (CLEAN.replace("20,0", '20,"0'), "row 2 has a quote that is not closed"),
        ("rate,delay,stalls\n1,,0\n2,,1\n", "'delay' has no values"),
        ("rate,delay,stalls\n1,,0\n,2,1\n", "no row has all its values"),
        ('[{"rate": 1}]', "unknown column 'delay'"),
        ("[ ]", "it is empty"),
        ("[[1, 2, 0]]", "row 1 of its JSON array is not a whole object"),
        (json.dumps(RECORDS)[:-5], "row 3 of its JSON array is not a whole object"),
        (json.dumps(RECORDS)[:-1], "cut short or damaged after row 3"),
        (json.dumps(RECORDS) * 2, "cut short or damaged after row 3"),
        (json.dumps({"data": RECORDS}), "as an array of objects"),
        (json.dumps({"data": RECORDS}, indent=1), "as an array of objects"),
        (pd.DataFrame(RECORDS).to_json(), "as an array of objects"),
        ("// exported\n" + json.dumps(RECORDS), "JSON under a comment"),
        ("/* a,\n b */ " + json.dumps(RECORDS, indent=2), "JSON under a comment"),
        ("# one\n# two\n" + "\n".join(map(json.dumps, RECORDS)), "JSON under a comment"),
        (gzip.compress(CLEAN.encode())[:-9], "cut short"),
        (b"PAR1 and no more", "damaged"),
        (b"PK\x03\x04 and no more", "damaged"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR\0\0\1\0\0\0\1\0", "an image"),
        (b"\1\2\0\0\0\0\3\4\0\0", "not text"),
        (b"SQLite format 3\0", "an SQLite database"),
        (gzip.compress(bytes(257) + b"ustar\0"), "a tar archive"),
        (pickle.dumps([1]), "a Python pickle"),
        (b"%PDF-1.7\n", "a PDF"),
        ("<!DOCTYPE html>\n<html>".encode("utf-16"), "a web page"),
        ("version https://git-lfs.github.com/spec/v1\n", "a Git LFS pointer"),
        (bz2.compress(CLEAN.encode())[:-20] + bytes(20), "damaged"),
        ('{"rate": 1, "delay": 2, "stalls": 0}\n{"rate": 1, "de', "row 2 is not one whole JSON"),
        ('{"a":' * 50_000, "row 1 is not one whole JSON"),
        ('{"rate": 1, "dealy": 2, "stalls": 0}', "Did you mean 'dealy'"),
        (gzip.compress(b"x" * 3_000_000), "bytes in a line"),
        (gzip.compress(b"1\n" * 5_100_000, 1), "5,000,000 rows"),
        ("rate,delay,stalls" + ",x" * 2000 + "\n1,2,3\n", "2,000 columns"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "bytes",
)
def test_refusals(read, content, message):
    with pytest.raises(ValueError, match=f"^log.csv: .*{message}"):
        read(content)


@pytest.mark.parametrize("limit", [limits.BYTES, limits.VALUES, limits.FEATURES])
def test_limits_count_what_is_unpacked(read, monkeypatch, limit):
    packed = gzip.compress(("rate,delay,stalls\n" + "1,a,0\n2,b,1\n" * 500).encode())
    monkeypatch.setitem(limits._LIMITS, limit, 2 if limit == limits.FEATURES else 2500)
    with pytest.raises(ValueError, match="which is the limit"):
        read(packed)


def test_a_long_table_is_read_as_pandas_reads_it(read, maker):
    frame = maker["make_log"](45_000, seed=3).rename(columns={"bandwidth_mbps": "rate"})
    log = read(frame.to_csv(), features=["rate", "device"])
    np.testing.assert_array_equal(log.features, pd.get_dummies(frame[["rate", "device"]]) * 1.0)
    np.testing.assert_array_equal(log.complaints, frame["stalls"] > 0)


@pytest.mark.parametrize("label", ["", "All", "Total (20 rows)"])
def test_a_last_row_of_sums_is_dropped_whatever_its_label(read, label):
    rows = "".join(f"u{i},{i},{2 * i},{i % 2}\n" for i in range(1, 21))
    with pytest.warns(UserWarning, match="used 20 of 21"):
        log = read(f"user,rate,delay,stalls\n{rows}{label},210,420,10\n")
    assert log.upper.tolist() == [20, 40]
    assert [(each.reason, each.first_row) for each in log.dropped] == [("totals", 22)]


def test_a_workbooks_true_numbers_do_not_depend_on_the_decimal_mark(read, tmp_path):
    frame = pd.DataFrame({"rate": [7.831, 2.125], "delay": ["6,0", "7,5"], "stalls": [0, 1]})
    frame.to_excel(tmp_path / "log.xlsx", index=False)
    assert read(data="log.xlsx", decimal=",").features.tolist() == [[7.831, 6], [2.125, 7.5]]


def test_decimal_commas_in_an_unused_column_make_a_point_doubtful(read):
    with pytest.raises(ValueError, match=r"'7\.830' may have decimals or thousands"):
        read("rate\tdelay\tloss\tstalls\n7.830\t5\t0,5\t0\n970\t6\t1,25\t1\n")


@pytest.mark.parametrize("rule", ["stalls", "stalls == True", "stalls != no"])
def test_a_numpy_header_and_labels_with_decimal_commas(read, rule):
    log = read("# rate;delay;stalls\n1;2;1,0\n3;4;0,0\n", complaint=rule)
    assert (log.features.tolist(), log.complaints.tolist()) == ([[1, 2], [3, 4]], [1, 0])
