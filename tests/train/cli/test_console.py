"""The command's output on consoles that are not UTF-8, and how it reports an early end of file."""

import io
import os
import subprocess
import sys

import pandas as pd
import pytest

from cora_train.cli import common, cora, main
from cora_train.reports.console import encodable, tolerant_streams
from cora_train.runner.progress import phase


class Terminal(io.BytesIO):
    def isatty(self):
        return True


def console(monkeypatch, encoding, kind=io.BytesIO):
    """Send both streams to a strict console. Returns a function that reads it."""
    stream = io.TextIOWrapper(kind(), encoding, write_through=True)
    monkeypatch.setattr(sys, "stdout", stream)
    monkeypatch.setattr(sys, "stderr", stream)
    return lambda: stream.buffer.getvalue().decode(encoding)


@pytest.mark.parametrize(
    ("encoding", "shown"),
    [
        ("ascii", r"1 +/- 2, theta, R^2, ..., Gr\xf6\xdfe, \u901f"),
        ("cp1252", r"1 ± 2, theta, R², …, Größe, \u901f"),
        ("cp437", r"1 ± 2, theta, R², ..., Größe, \u901f"),
        ("utf-8", "1 ± 2, θ, R², …, Größe, 速"),
    ],
)
def test_what_a_console_lacks_is_spelt_out(monkeypatch, encoding, shown):
    read, text = console(monkeypatch, encoding), "1 ± 2, θ, R², …, Größe, 速"
    with tolerant_streams():
        print(text)
        common.echo(text)
        common.echo(text, err=True)
    assert read().splitlines() == [shown] * 3
    assert encodable(text) == shown
    assert sys.stdout.errors == "strict"


def test_a_table_stays_aligned(monkeypatch):
    read = console(monkeypatch, "ascii")
    common.print_table(pd.DataFrame({"θ": ["a", "b"], "rate": ["0.5 ± 0.1", "0.7"]}))
    first, second = (line for line in read().splitlines() if "0." in line)
    assert first.index("0.5 +/- 0.1") + 11 == second.index("0.7") + 3


@pytest.mark.parametrize("encoding", ["ascii", "cp1252", "cp437"])
def test_help_errors_and_progress_survive(monkeypatch, encoding):
    read = console(monkeypatch, encoding, Terminal)
    for command in cora.commands:
        main([command, "--help"])
    assert read().isascii()
    with pytest.raises(SystemExit):
        main(["compare", "--budget", "θ"])
    assert read().endswith("not 'theta'\n")
    monkeypatch.delenv("CORA_PROGRESS")
    monkeypatch.setenv("TERM", "xterm")
    with tolerant_streams(), phase("Trials", 2, "pieces") as advance:
        advance(1)
    assert "Trials, 1 of 2 pieces" in read()
    assert "\\u" not in read()


@pytest.mark.slow
def test_a_log_with_foreign_names_is_fitted_in_the_c_locale(root, tmp_path, cora_program):
    log = pd.read_csv(root / "examples/playbacks.csv", nrows=300)
    log.rename(columns={"rtt_ms": "Verzögerung"}).to_csv(tmp_path / "log.csv", index=False)
    flags = "--features Verzögerung --complaint stalls>0 --resource bandwidth_mbps --budget 1"
    locale = {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0", "PYTHONIOENCODING": ""}
    done = subprocess.run(
        [*cora_program, "fit", "log.csv", *flags.encode().split(), "--out", "out"],
        cwd=tmp_path,
        env=os.environ | locale,
        capture_output=True,
    )
    assert done.returncode == 0, done.stderr
    assert r"Verz\xf6gerung" in done.stdout.decode("ascii")
    for name in ("scenario.toml", "report.html"):
        assert "Verzögerung" in (tmp_path / "out" / name).read_text("utf-8")


def test_an_early_end_of_file_is_not_an_interruption(cora, monkeypatch):
    def stop(error):
        def parse(texts):
            raise error

        monkeypatch.setattr(common, "parse_budgets", parse)
        return cora("compare")

    done = stop(EOFError("Ran out of input"))
    assert done.returncode == 1
    assert done.stderr.startswith("Error: a file or connection ended too early: Ran out of input")
    assert stop(KeyboardInterrupt()).returncode == 130
