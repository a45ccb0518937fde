"""The API reference lists what is public, and the examples in its docstrings run."""

import doctest
import inspect
import re
import subprocess
import sys
from pkgutil import resolve_name

import gymnasium as gym
import numpy as np
import pytest

import cora_agents
import cora_gym
import cora_train

PACKAGES = {package.__name__: package for package in (cora_gym, cora_agents, cora_train)}
PUBLIC = [f"{name}.{each}" for name, package in PACKAGES.items() for each in package.__all__]


@pytest.mark.parametrize("name", PUBLIC)
def test_a_docstring_gives_arguments_returns_and_an_example(name):
    public = resolve_name(name)
    text = inspect.cleandoc(public.__doc__)
    described = re.findall(r"^    \**(\w+):", text, re.MULTILINE)
    arguments = {each for each in inspect.signature(public).parameters if each[0] != "_"}
    assert arguments <= set(described)
    assert inspect.isclass(public) or "\nReturns:\n" in text
    assert "\nExamples:\n    >>> " in text


@pytest.mark.slow
@pytest.mark.parametrize("name", PUBLIC)
def test_the_examples_run(name, example, monkeypatch):
    monkeypatch.chdir(example.parents[1])
    names = {"gym": gym, "np": np, **PACKAGES}
    found = doctest.DocTestFinder().find(resolve_name(name), name, globs=names)
    runner = doctest.DocTestRunner(verbose=False, optionflags=doctest.ELLIPSIS)
    assert found
    assert not sum(runner.run(each).failed for each in found)


@pytest.mark.slow
def test_the_site_has_exactly_the_public_names_and_loads_nothing_remote(root, tmp_path):
    pytest.importorskip("mkdocs")
    build = [sys.executable, "-m", "mkdocs", "build", "--site-dir", tmp_path]
    subprocess.run(build, cwd=root, check=True, capture_output=True)
    site = "".join(page.read_text("utf-8") for page in tmp_path.rglob("*.html"))
    assert sorted(re.findall(r'<h2 id="(cora_\w+\.\w+)"', site)) == sorted(PUBLIC)
    assert not re.findall(r'<(?:script|link|img|iframe)\b[^>]*(?:src|href)="(?:\w+:)?//[^"]*', site)
