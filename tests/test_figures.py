"""The manual's tables are those that the benchmarks printed, and the code still gives them."""

from collections import Counter

import leaderboard
import pytest
import refresh
from printing import show

import cora_train

TABLES = refresh.stored_tables()


def cells(name):
    """A stored table's cells, by their row's first cell and their column."""
    lines = [line for line in TABLES[name].splitlines() if line.startswith("|")]
    head, _, *rows = ([cell.strip() for cell in line.split("|")[1:-1]] for line in lines)
    return {(row[0], column): cell for row in rows for column, cell in zip(head, row, strict=True)}


@pytest.mark.parametrize("page", refresh.PAGES, ids=lambda page: page.name)
def test_a_page_has_the_stored_tables(page):
    text = page.read_text("utf-8")
    assert text == refresh.filled(text, TABLES), "run benchmarks/refresh.py"


def test_each_table_stands_once_in_the_manual():
    text = "".join(page.read_text("utf-8") for page in refresh.PAGES if page.name != "README.md")
    assert Counter(refresh.PLACE.findall(text)) == Counter(list(TABLES))


def test_each_stored_result_is_of_todays_command():
    for file in refresh.RESULTS.iterdir():
        command = f"# python benchmarks/{refresh.COMMANDS[file.stem]}\n"
        assert file.read_text("utf-8").startswith(command)


def test_a_printed_table_replaces_the_old_one_and_nothing_else(capsys):
    show("sizes", [{"Name": "a", "Size": "1.5 ± 0.1"}, {"Name": "b"}])
    tables = dict(refresh.PRINTED.findall(f"noise\n{capsys.readouterr().out}more noise\n"))
    page = "before\n<!-- table: sizes -->\n| old |\n<!-- end -->\nafter\n"
    assert refresh.filled(page, tables).split("\n\n") == [
        "before\n<!-- table: sizes -->",
        "| Name | Size |\n| --- | ---: |\n| a | 1.5 ± 0.1 |\n| b |  |",
        "<!-- end -->\nafter\n",
    ]


@pytest.mark.slow
def test_the_quickest_worlds_of_the_leaderboard_give_its_scores():
    """Another processor rounds differently, which moves `adaptive` within its interval."""
    result = cora_train.bench("uniform,ooqra,adaptive", worlds="cold,video-cold", workers=1)
    stored = cells("suite-2")
    for row in leaderboard.by_world(result):
        world = row.pop("World")
        for agent, cell in row.items():
            score, margin = map(float, stored[world, agent].split(" ± "))
            tolerance = margin if agent == "`adaptive`" else 0.11
            assert float(cell.split()[0]) == pytest.approx(score, abs=tolerance), (world, agent)
