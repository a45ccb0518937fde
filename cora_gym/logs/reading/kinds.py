"""The kinds of file that a log comes in. A file's content decides its kind, not its name."""

import re

from cora_gym.logs.reading.delimited import read_delimited
from cora_gym.logs.reading.frames import read_parquet
from cora_gym.logs.reading.records import read_records
from cora_gym.logs.reading.sources import File
from cora_gym.logs.reading.table import OtherTable, Request, Table
from cora_gym.logs.reading.workbook import read_workbook
from cora_gym.logs.text import scan

_UNPACK, _EXPORT = "unpack it first", "save its table as CSV or Parquet"
_RECORDS = "save its rows as an array of objects, as `jq .data` or `to_json(orient='records')` does"
_BINARY = {
    rb"\x28\xb5\x2f\xfd": f"packed with Zstandard; {_UNPACK}",
    rb"\x04\x22\x4d\x18": f"packed with LZ4; {_UNPACK}",
    rb"\x1f\x8b": f"packed twice; {_UNPACK}",
    rb"7z\xbc\xaf": f"a 7-Zip archive; {_UNPACK}",
    rb"Rar!\x1a": f"a RAR archive; {_UNPACK}",
    rb".{257}ustar[\0 ]": f"a tar archive; {_UNPACK}",
    rb"SQLite format 3\0": f"an SQLite database; {_EXPORT}",
    rb".{8}DUCK[^\n]\0": f"a DuckDB database; {_EXPORT}",
    rb"\x89HDF": f"an HDF5 file; {_EXPORT}",
    rb"ARROW1\0|FEA1.?\0": f"an Arrow or Feather file; {_EXPORT}",
    rb"Obj\x01": f"an Avro file; {_EXPORT}",
    rb"\x93NUMPY": f"a NumPy array; {_EXPORT}",
    rb"\x80[\x02-\x05].{0,12}[\0\x94q]": f"a Python pickle, which is never opened; {_EXPORT}",
    rb"MATLAB \d\.\d MAT-file": f"a MATLAB file; {_EXPORT}",
    rb"RD[XA]\d\n|X\n\0\0\0": f"an R data file; {_EXPORT}",
    rb"\$FL[23]@": f"an SPSS file; {_EXPORT}",
    rb"<stata_dta>": f"a Stata file; {_EXPORT}",
    rb"\xd4\xc3\xb2\xa1|\xa1\xb2\xc3\xd4|\n\r\r\n.{4}\x4d\x3c": "a packet capture, not a table",
    rb"%PDF-": "a PDF document, not a table",
    rb"\x89PNG|\xff\xd8\xff|GIF8[79]a": "an image, not a table",
    rb"version https://git-lfs": "a Git LFS pointer; fetch the data with `git lfs pull`",
}
_TEXT = {
    r"(?i)<(!doctype html|html)": "a web page (HTML); if it was downloaded, fetch the raw file",
    r"<[?!a-z]": f"XML or HTML; {_EXPORT}",
    r"\{\s*\n": f"one JSON object; {_RECORDS}",
}


def read_file(file: File, request: Request) -> Table:
    head = file.head()
    if head.startswith(b"PAR1"):
        return read_parquet(file, request)
    if head.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        return read_workbook(file, request)
    for mark, kind in _BINARY.items():
        if re.match(mark, head, re.DOTALL):
            raise OtherTable(f"it is {kind}")
    start = head.replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe \t\r\n").decode("latin_1")
    for pattern, kind in _TEXT.items():
        if re.match(pattern, start):
            raise OtherTable(f"it is {kind}")
    try:
        return _read_text(file, request, start)
    except ValueError as error:
        if re.match(r'\{.*"\s*:\s*(\[\s*[\[{]|\{"0").*\s*$', start):  # One line that holds a table.
            raise type(error)(f"{error}. If it is one JSON object, {_RECORDS}") from None
        if re.match(r"#|//|/\*", start) and re.search(r'(?m)(^|\*/)[ \t\[]*\{\s*"', start):
            raise type(error)("it seems to be JSON under a comment; remove the comment") from None
        raise


def _read_text(file: File, request: Request, start: str) -> Table:
    array = bool(re.match(r"\[\s*([{\[\]]|$)", start))
    objects = bool(re.match(r'\{\s*["}]', start))
    text = scan(file.raw, request.data.encoding, request.wanted, request.total, by_line=not array)
    if not array:
        request.add_rows(max(text.lines - (not objects), 0))
    if array or objects:
        table = read_records(text, request, array=array)
    else:
        table = read_delimited(text, request)
    if text.guessed and not table.is_ascii():
        table.notes.append(f"{text.caveat}; check its text, or set `encoding`")
    return table
