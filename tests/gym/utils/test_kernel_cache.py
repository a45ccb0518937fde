"""Compiled kernels on disk: never stale, and never in the way."""

import cProfile
import gc
import importlib
import os
import pkgutil
import subprocess
import sys
from collections import namedtuple
from types import ModuleType

import gymnasium as gym
import numba
import pytest

import cora_agents
import cora_gym
from cora_gym.utils import jit
from cora_train.runner.data_files import watching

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
def twice(function):
    @kernel
    def both(x): return function(function(x))
    return both
"""


@pytest.fixture
def load(tmp_path, monkeypatch):
    """Load the two modules anew, as another process would. Their files never change."""
    monkeypatch.delenv("NUMBA_CACHE_DIR", raising=False)

    def load(inner=INNER):
        for name, text in ("inner", inner), ("outer", OUTER):
            file = tmp_path / f"{name}.py"
            if not file.exists():  # Older versions of Numba go by its time.
                file.touch()
            monkeypatch.setitem(sys.modules, name, module := ModuleType(name))
            exec(compile(text, file, "exec"), vars(module))
        return module

    return load


def run(kernel, argument=10):
    """The result, and whether it had to be compiled."""
    return kernel(argument), bool(kernel.compiled.stats.cache_misses)


def test_an_edit_that_a_kernel_reaches_recompiles_it(load, tmp_path):
    assert run(load().outer) == (20, True)
    assert run(load(INNER + "UNUSED = 1\n").outer) == (20, False)
    for old, new, right in ("= 2", "= 3", 30), ("* x", "+ x", 12), ("= 0", "= 1", 21):
        assert run(load(INNER.replace(old, new)).outer) == (right, True)
    assert len(list(tmp_path.glob("__pycache__/cora-kernels/*/*"))) == 2  # No old version is left.


def test_an_edit_to_a_file_recompiles_only_the_kernels_that_use_it(load, tmp_path):
    load().outer(10)
    (tmp_path / "outer.py").write_text("# An edit.")
    module = load()
    assert not module.outer.cache.has_entries()
    assert [run(module.outer), run(module.scaled)] == [(20, True), (20, False)]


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


def test_a_profiler_does_not_change_what_is_stored(load):
    module = load()
    with cProfile.Profile():
        module.scaled(10)
    assert run(module.outer) == (20, True)
    assert run(load().outer) == (20, False)


def test_a_kernel_in_a_closure_counts(load):
    for scale, right in (2, (40, True)), (2, (40, False)), (3, (90, True)):
        module = load(INNER.replace("= 2", f"= {scale}"))
        assert run(module.twice(module.scaled)) == right


def test_a_kernel_that_names_a_value_of_an_unknown_kind_is_not_stored(load):
    text = "import enum\n" + INNER.replace("SCALE * x", "SCALE.A.value * x")
    for scale in 2, 3:
        module = load(text.replace("= 2", f"= enum.IntEnum('Scale', dict(A={scale}))"))
        assert run(module.scaled) == (10 * scale, True)


def test_every_kernel_of_ours_can_be_stored():
    for package in cora_gym, cora_agents:
        for module in pkgutil.walk_packages(package.__path__, f"{package.__name__}."):
            if "sb3" not in module.name:
                importlib.import_module(module.name)
    env = gym.make("CORA-v0")
    obs, info = env.reset(seed=0)
    for name in "roqra", "adaptive":  # These make the kernels that are compiled for a shape.
        agent = cora_agents.make(name, env)
        agent.reset(info)
        agent.act(obs)
    kernels = [each for each in gc.get_objects() if type(each) is jit.Kernel]
    ours = [each for each in kernels if each.__module__.startswith("cora_")]
    assert len(ours) > 30
    assert all(each.cache.source_hash() and each.cache._versions for each in ours)


@pytest.mark.parametrize("pattern", ["*.nbc", "*.nbi", "checksum"])
def test_a_damaged_entry_heals(load, tmp_path, pattern):
    load().scaled(10)
    (path,) = tmp_path.rglob(pattern)
    whole = path.read_bytes()
    middle = len(whole) // 2
    flipped = whole[:middle] + bytes([whole[middle] ^ 1]) + whole[middle + 1 :]
    for damaged in b"", whole[:middle], flipped, None:
        path.unlink()
        if damaged is not None:
            path.write_bytes(damaged)
        assert [run(load().scaled), run(load().scaled)] == [(20, True), (20, False)]


def test_a_whole_entry_that_numba_cannot_load_is_compiled_again(load, monkeypatch):
    for home in "old_home", "new_home":
        with monkeypatch.context() as patch:
            patch.setitem(sys.modules, home, module := ModuleType(home))
            module.Pair = namedtuple("Pair", "a b", module=home)
            assert run(load().first, module.Pair(1, 2)) == (1, True)


def test_a_full_disk_is_no_error(load, monkeypatch):
    def full(*paths):
        raise OSError(28, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(os, "replace", full)
        assert run(load().outer) == (20, True)
    assert [run(load().outer), run(load().outer)] == [(20, True), (20, False)]


def test_a_read_only_install_uses_the_users_folder_or_else_none(load, tmp_path, monkeypatch):
    (tmp_path / "__pycache__").touch()  # Unlike a permission, this stops the superuser too.
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "home"))
    assert [run(load().outer), run(load().outer)] == [(20, True), (20, False)]
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "__pycache__"))
    assert [run(load().outer), run(load().outer)] == [(20, True), (20, True)]


def test_signatures_share_no_index_for_processes_to_race_on(load, tmp_path):
    for compiled in True, False:
        scaled = load().scaled
        assert [run(scaled, 10), run(scaled, 0.25)] == [(20, compiled), (0.5, compiled)]
    assert len({path.parent for path in tmp_path.rglob("*.nbi")}) == 2


def test_the_users_own_functions_keep_their_folder(load, tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "theirs"))
    module = load()
    module.outer(10)
    theirs = numba.njit(cache=True)(module.first.py_func)
    assert theirs.stats.cache_path.startswith(str(tmp_path / "theirs"))
    assert not list(tmp_path.glob("theirs/**/*.nbi"))


def test_the_runner_takes_no_part_of_the_cache_for_a_users_data(load, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    load().outer(10)
    with watching() as inputs:
        load().outer(10)
        load(INNER.replace("= 2", "= 3")).outer(10)
        assert inputs().keys() <= {"inner.py", "outer.py"}


WITHOUT = {
    "_nrt": "del numba.core.cpu.CPUTargetOptions.__base__._nrt",
    # Numba uses the other options itself, so they are taken only from what we see of it.
    "every undocumented option": """
numba.njit(lambda: 0)()
numba.core.cpu.CPUTargetOptions = object
numba.njit = lambda *, error_model, fastmath: numba.jit(error_model=error_model, fastmath=fastmath)
""",
    "the list of options": "del numba.core.cpu.CPUTargetOptions",
    "caching": "del numba.core.dispatcher.Dispatcher.enable_caching",
    "the processor's name": "del numba.core.codegen.CPUCodegen.magic_tuple",
}


@pytest.mark.parametrize("name", WITHOUT)
def test_kernels_compile_with_a_numba_that_lacks(name, tmp_path):
    program = f"""
import numba, cora_agents
from cora_gym.utils import jit
problem = -2.0, [1.0], [5.0], [10.0], 100
uncompiled = cora_agents.oqra(*problem)
{WITHOUT[name]}
jit.stop_deferring()
assert cora_agents.oqra(*problem) == uncompiled and jit.log.compiled.signatures
"""
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    subprocess.run([sys.executable, "-W", "error", "-c", program], env=environment, check=True)


def test_a_helpers_rounding_does_not_depend_on_its_first_caller():
    from cora_gym.utils.jit import inline, kernel, simd

    @inline
    def lost(x):
        return (x + 1e20) - 1e20  # Reordered, this would be x.

    assert simd(lambda x: lost(x))(1.0) == kernel(lambda x: lost(x))(1.0) == 0
