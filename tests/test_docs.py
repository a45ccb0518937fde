"""The manual's examples run, and its links and paths lead somewhere."""

import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import nbclient
import nbformat
import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").rglob("*.md"))]
SOURCES = ["cora_gym", "agents", "train", "tests", "benchmarks", "docs", "examples", ".ci"]


def read(page):
    return page.read_text("utf-8")


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", read(page), re.DOTALL | re.MULTILINE)


@pytest.mark.slow
@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "python")], ids=lambda p: p.name)
def test_the_python_examples_run(page, tmp_path, cora):
    cora("example")
    (tmp_path / "page.py").write_text("\n".join(blocks(page, "python")), "utf-8")
    done = subprocess.run([sys.executable, "page.py"], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


@pytest.mark.slow
@pytest.mark.parametrize("reader", ["researcher", "operator"])
def test_a_notebook_runs_in_an_empty_folder_and_stores_no_output(reader, tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    notebook = nbformat.read(ROOT / f"docs/notebooks/{reader}.ipynb", as_version=4)
    assert not any(cell.get("outputs") for cell in notebook.cells)
    nbclient.execute(notebook, cwd=tmp_path)
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert any("image/png" in output.get("data", {}) for output in outputs)


@pytest.mark.parametrize("page", PAGES, ids=lambda p: p.name)
def test_the_commands_have_the_flags_that_the_examples_use(page):
    from cora_train.cli import cora

    for line in "".join(blocks(page, "sh")).replace("\\\n", " ").splitlines():
        words = shlex.split(line, comments=True)
        if words[:1] == ["cora"]:
            flags = {
                flag for p in cora.commands[words[1]].params for flag in p.opts + p.secondary_opts
            }
            assert {word for word in words if word.startswith("--")} <= flags, line


@pytest.mark.parametrize("page", PAGES, ids=lambda p: p.name)
def test_a_page_needs_neither_a_checkout_nor_a_public_index(page):
    text = read(page)
    assert not re.search(r"pip install [\"']?cora.gym", text)
    if "examples/" in text:
        assert "cora example" in text[: text.index("examples/")]


@pytest.mark.parametrize("page", PAGES, ids=lambda p: p.name)
def test_the_links_lead_somewhere(page):
    for link in re.findall(r"\]\((?!http)([^)]+)\)", read(page)):
        file, _, anchor = link.partition("#")
        target = page.parent / file if file else page
        assert target.exists(), link
        if anchor:
            titles = re.findall(r"^#+ (.*)", read(target), re.MULTILINE)
            assert anchor in [
                re.sub(r"[^\w -]", "", t).lower().replace(" ", "-") for t in titles
            ], link


@pytest.mark.parametrize("page", PAGES, ids=lambda p: p.name)
def test_the_source_paths_exist(page):
    tops = "|".join(map(re.escape, {*SOURCES, "cora_agents", "cora_train"} - {"examples"}))
    for path in re.findall(rf"(?<![\w/.-])(?:{tops})/[\w/.-]*(?<!\.)", read(page)):
        assert any((ROOT / top / path).exists() for top in ("", "agents", "train")), path
    for file in set(re.findall(r"`([\w/]+\.py)`", read(page))) - {"mine.py"}:  # The reader's own.
        assert (ROOT / file).exists() or any(any((ROOT / top).rglob(file)) for top in SOURCES), file


def test_the_readme_lists_every_page():
    listed = re.findall(r"^\| \[.*?\]\((.*?)\)", read(PAGES[0]), re.MULTILINE)
    pages = [p for p in PAGES[1:] if p.parent.name != "reference" or p.name == "index.md"]
    assert sorted(listed) == sorted(page.relative_to(ROOT).as_posix() for page in pages)


def test_the_architecture_names_every_folder_and_make_target():
    text = read(ROOT / "docs/architecture.md")
    for package in (ROOT / "cora_gym", ROOT / "agents/cora_agents", ROOT / "train/cora_train"):
        for file in package.glob("*/__init__.py"):
            assert f"`{package.name}/{file.parent.name}/`" in text
    targets = re.search(r"^\.PHONY: (.*)", read(ROOT / "Makefile"), re.MULTILINE)[1].split()
    assert set(re.findall(r"`make ([\w-]+)`", text)) == set(targets) - {"demo"}


@pytest.mark.parametrize("page", PAGES, ids=lambda p: p.name)
def test_a_page_has_one_word_for_the_ensemble(page):
    assert not re.findall(r"(?i)\b(?:committee|blend|vot(?:e|es|ing))\b", read(page))
