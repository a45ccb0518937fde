"""Compiled kernels on disk: never stale, and never in the way."""

import sys
from collections import namedtuple
from types import ModuleType

import pytest

from cora_gym.utils import kernel_cache as _kernel_cache

INNER = """
from cora_gym.utils.jit import kernel
SCALE = 2
OFFSET = 0
@kernel
def scaled(x): return SCALE * x
"""
OUTER = """
import inner
from inner import kernel, scaled
@kernel
def outer(x): return scaled(x) + inner.OFFSET
@kernel
def outermost(x): return outer(x)
@kernel
def first(pair): return pair.a
def adder(n):
    @kernel
    def add(x): return x + n
    return add
"""


@pytest.fixture
def load(tmp_path, monkeypatch):
    """Load the two modules anew, as another process would. Their files never change."""
    monkeypatch.delenv("NUMBA_CACHE_DIR", raising=False)

    def load(inner=INNER):
        for name, text in ("inner", inner), ("outer", OUTER):
            (file := tmp_path / f"{name}.py").touch()
            monkeypatch.setitem(sys.modules, name, module := ModuleType(name))
            exec(compile(text, file, "exec"), vars(module))
        return module

    return load


def run(kernel, argument=10):
    """The result, and whether it had to be compiled."""
    return kernel(argument), bool(kernel.compiled.stats.cache_misses)


def test_only_an_edit_that_a_kernel_reaches_recompiles_it(load, tmp_path):
    assert run(load().outer) == (20, True)
    assert run(load("# A comment.\nUNUSED = 1\n" + INNER).outer) == (20, False)
    for old, new, right in ("= 2", "= 3", 30), ("* x", "+ x", 12), ("= 0", "= 1", 21):
        assert run(load(INNER.replace(old, new)).outer) == (right, True)
    assert len(list(tmp_path.glob("__pycache__/*"))) == 2


def test_each_kernel_of_a_chain_is_stored(load):
    load().outermost(10)
    module = load()
    assert [run(module.outermost), run(module.outer), run(module.scaled)] == [(20, False)] * 3


def test_closures_and_the_fields_of_a_tuple_count(load):
    assert [run(load().adder(n)) for n in (1, 2, 1)] == [(11, True), (12, True), (11, False)]
    for fields, right in ("a b", 1), ("b a", 2):
        assert load().first(namedtuple("Pair", fields)(1, 2)) == right


def test_code_compiled_before_a_constant_was_patched_is_not_stored_as_the_new(load):
    module = load()
    module.scaled(10)
    module.inner.SCALE = 3
    module.outer(10)
    assert load(INNER.replace("= 2", "= 3")).outer(10) == 30


def test_a_damaged_entry_heals(load, tmp_path):
    load().scaled(10)
    (path,) = tmp_path.glob("__pycache__/*")
    whole = path.read_bytes()
    for damaged in b"", whole[:-50], whole[:999] + bytes([whole[999] ^ 1]) + whole[1000:]:
        path.write_bytes(damaged)
        assert [run(load().scaled), run(load().scaled)] == [(20, True), (20, False)]


def test_a_full_disk_is_no_error(load, monkeypatch):
    def full(path):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(_kernel_cache, "atomic", full)
    assert run(load().scaled) == (20, True)


def test_a_helpers_rounding_does_not_depend_on_its_first_caller():
    from cora_gym.utils.jit import inline, kernel, simd

    @inline
    def lost(x):
        return (x + 1e20) - 1e20  # Reordered, this would be x.

    assert simd(lambda x: lost(x))(1.0) == kernel(lambda x: lost(x))(1.0) == 0
