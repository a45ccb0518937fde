"""A fingerprint changes with all that can change a result, and with nothing else."""

import json
import os
import subprocess
import sys
from types import ModuleType

import pytest

from cora_train.runner import user_code as _own_code
from cora_train.runner.fingerprint import fingerprint, value_text

HEAD = "import dataclasses, enum, functools, numba, numpy as np, pandas as pd\n"
# Each defines `it`, with a number in the place of $.
CASES = {
    "constant": "it = lambda x: x < $",
    "inner code": "it = lambda xs: [x + $ for x in xs]",
    "default": "def it(x, *, k=$): return k",
    "closure": "it = (lambda k: lambda: k)($)",
    "global": "K = {'a': [$]}\ndef f(): return K, it\ndef it(): return f()",
    "computed global": "K = $\nit = lambda name: globals()[name]",
    "attribute": "def it(): pass\nit.k = $",
    "partial": "it = functools.partial(np.add, $)",
    "method": "class A:\n def f(self): pass\na = A(); a.k = $; it = a.f",
    "slots": "class A: __slots__ = 'k'\nit = A(); it.k = $",
    "hidden state": "class A:\n def __getstate__(self): return {}\nit = A(); it.k = $",
    "base": "class A:\n @property\n def k(self): return $\nclass it(A): pass",
    "dataclass": "@dataclasses.dataclass\nclass it:\n k: int = $\n f: object = lambda: 0",
    "enum": "class A(enum.Enum): K = $\nit = lambda: A.K",
    "set": "it = lambda x: x in {'a', 'b', 'c', '$'}, {'a', 'b', ('$',), frozenset('xyz')}",
    "array": "it = np.zeros(5000); it[2500] = $",
    "objects": "it = np.array([None, lambda: $])",
    "frame": "it = pd.DataFrame({'a': ['x', 'y$'], 'b': pd.Categorical([1, 2])})",
    "random": "it = np.random.default_rng($)",
    "memoised": "@functools.cache\ndef it(): return $",
    "compiled": "K = $\nit = numba.njit(lambda: K)",
    "vectorised": "it = np.vectorize(lambda x: x + $)",
    "library": "import gymnasium as gym\nit = gym.spaces.Discrete($), gym.wrappers.ClipAction",
}


def source(case, number):
    return HEAD + CASES[case].replace("$", str(number))


def made(text, file="here.py"):
    exec(compile(text, file, "exec"), scope := {"__name__": "mine"})
    return scope["it"]


@pytest.mark.parametrize("case", CASES)
def test_an_edit_is_seen_and_a_comment_or_a_move_is_not(case):
    first = fingerprint(made(source(case, 1)))
    assert fingerprint(made("# A comment.\n" + source(case, 1), "there.py")) == first
    assert fingerprint(made(source(case, 2))) != first


def test_a_comment_in_a_modules_file_is_no_change(tmp_path, monkeypatch):
    found = []
    for name, comment in ("here", ""), ("there", "# A comment.\n"):
        (file := tmp_path / f"{name}.py").write_text(text := comment + source("global", 1))
        monkeypatch.setitem(sys.modules, "mine", module := ModuleType("mine"))
        module.__file__ = str(file)
        exec(compile(text, file, "exec"), vars(module))
        found.append(fingerprint(module.it))
    assert found[0] == found[1]


@pytest.mark.slow
def test_another_process_finds_the_same(tmp_path):
    texts = [source(case, 1) for case in CASES]
    program = """
import json, sys
from cora_train.runner.fingerprint import fingerprint
for text in json.loads(sys.argv[1]):
    exec(text, scope := {"__name__": "mine"})
    print(fingerprint(scope["it"]))
"""
    command = [sys.executable, "-c", program, json.dumps(texts)]
    env = os.environ | {"PYTHONHASHSEED": "7"}
    found = subprocess.check_output(command, cwd=tmp_path, env=env, text=True)
    assert found.split() == [fingerprint(made(text)) for text in texts]


def test_a_network_is_known_by_its_weights_and_its_layers():
    torch = pytest.importorskip("torch")

    def network(weight, activation=torch.nn.ReLU):
        layers = torch.nn.Sequential(torch.nn.Linear(1, 1, bias=False), activation())
        torch.nn.init.constant_(layers[0].weight, weight)
        return fingerprint(layers)

    assert network(1) == network(1)
    assert len({network(1), network(2), network(1, torch.nn.Tanh)}) == 3


@pytest.mark.parametrize(
    "text",
    [
        "import knobs\nit = lambda: knobs.K",
        "def it():\n from knobs import K",
        "def it():\n import knobs as other; return other.K",
        "import importlib\nit = lambda: importlib.import_module('knobs').K",
        "import knobs\nit = lambda name: getattr(knobs, name)",
    ],
)
def test_a_module_counts_as_it_is_in_memory(text, monkeypatch):
    monkeypatch.setitem(sys.modules, "knobs", knobs := ModuleType("knobs"))
    knobs.K = 1
    first = fingerprint(made(text))
    knobs.UNUSED = 1
    assert (fingerprint(made(text)) == first) == ("getattr" not in text)
    knobs.K = 2
    assert fingerprint(made(text)) != first


def test_an_environment_variable_in_use_counts(monkeypatch):
    function, found = made("import os\nit = lambda: os.environ['KNOB']"), []
    for knob, other in ("1", "1"), ("1", "2"), ("2", "2"):
        monkeypatch.setenv("KNOB", knob)
        monkeypatch.setenv("OTHER", other)
        found.append(fingerprint(function))
    assert found[0] == found[1] != found[2]


def test_what_cannot_be_read_is_never_the_same():
    numbers = (n for n in range(3))
    assert fingerprint([numbers]) != fingerprint([numbers])


def test_only_a_plain_literal_stands_for_itself():
    assert [value_text(value) for value in (1.5, "a", [1, 2])] == ["1.5", "'a'", "[1, 2]"]
    assert value_text({"a", "b"}) == f"<{fingerprint({'b', 'a'})}>"


def test_an_installed_package_is_the_users_unless_it_came_from_an_index(tmp_path):
    site, found = tmp_path / "site-packages", {}
    files = {"indexed": "INSTALLER", "local": "direct_url.json", "plugin": "METADATA"}
    for name, file in files.items():
        (info := site / f"{name}_dist-1.dist-info").mkdir(parents=True)
        (info / "RECORD").write_text(f"{name}/__init__.py,,\n")
        (info / file).write_text("Requires-Dist: cora-gym>=0.1")
    for name in (*files, "copied"):
        module = {"__name__": name, "__file__": str(site / name / "__init__.py")}
        found[name] = _own_code.is_own(module)
    assert found == {"indexed": False, "local": True, "plugin": True, "copied": True}
