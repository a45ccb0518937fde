"""How the project compiles its hot loops, and only when that repays the wait.

A kernel takes a few tenths of a second to compile, and Numba as long to load. So the kernels of a
first, small run are `deferred`: they run as Python or NumPy until they have done that much work.

A kernel that is defined inside a function of (S, D, K) is compiled for each such shape. With these
sizes as constants, its short inner loops are unrolled, and it runs about three times as fast. One
that depends on D should be deferred or, like ROQRA's, be kept for large batches. Otherwise each new
number of features would mean another wait.
"""

from collections.abc import Callable
from functools import cache, cached_property, update_wrapper
from typing import Any, TypeVar, cast

import numpy as np

from cora_gym.utils import kernel_cache

F = TypeVar("F", bound=Callable[..., Any])
# Not a set, whose order, and so the cache's key, would differ between processes.
_REORDER = dict.fromkeys(("reassoc", "contract", "nsz", "arcp"), True)
# Options that Numba does not promise to keep. They only save time, in compiling or in a call.
_HINTS = {"_nrt", "forceinline", "no_cfunc_wrapper", "no_cpython_wrapper"}
_WORTH_COMPILING = 20_000  # In small calls, which together take about as long as compiling.
# The entries of a kernel's last argument that take as long as a small call.
_ENTRIES_IN_PYTHON, _ENTRIES_IN_NUMPY = 4, 250


class Kernel:
    """A function that is compiled on its first call, or on that of a kernel that calls it."""

    # As a slot, `__call__` can be replaced by the machine code, with no Python frame in between.
    __slots__ = ("__call__", "__dict__")
    __call__: Callable[..., Any]
    may_defer = True

    def __init__(self, function: Callable[..., Any], **options: Any) -> None:
        update_wrapper(self, function)
        # Numba takes a flag that is not set from whichever kernel happens to call this one first.
        # The last bits of a result would then depend on what an earlier process left in the cache.
        inherited = {"fastmath": False, "forceinline": False, "_nrt": True}
        self.options = {"error_model": "numpy", "no_cfunc_wrapper": True} | inherited | options
        self.py_func, self.__call__ = function, self._compile_and_call
        self.cache = kernel_cache.KernelCache(function, self.options)

    def __reduce__(self) -> str:
        """By name, as a function is pickled."""
        return str(vars(self)["__qualname__"])

    @cached_property
    def compiled(self) -> Any:
        numba, unknown = _numba(), _unknown_hints()
        options = {name: value for name, value in self.options.items() if name not in unknown}
        compiled = numba.njit(**options)(self.py_func)
        if compiled is self.py_func:  # Under NUMBA_DISABLE_JIT.
            return getattr(self, "uncompiled", compiled)
        self.cache.attach(compiled)
        return compiled

    def defer(self, uncompiled: Callable[..., Any], entries_per_call: int) -> None:
        self.uncompiled, self._entries_per_call, self._work = uncompiled, entries_per_call, 0.0
        self.__call__ = self._call_uncompiled

    def _compile_and_call(self, *arguments: Any) -> Any:
        self.__call__ = self.compiled
        return self.compiled(*arguments)

    def _call_uncompiled(self, *arguments: Any) -> Any:
        stored = not self._work and self.cache.has_entries()
        self._work += 1 + arguments[-1].size / self._entries_per_call
        if stored or self._work > _WORTH_COMPILING or not self.may_defer:
            return self._compile_and_call(*arguments)
        return self.uncompiled(*arguments)


@cache
def _numba() -> Any:
    """Load Numba, and let compiled code call a `Kernel`."""
    import numba.extending

    numba.extending.typeof_impl.register(Kernel, lambda kernel, _: numba.typeof(kernel.compiled))
    return numba


def _unknown_hints() -> set[str]:
    """Those that this version of Numba would refuse, or all if it does not say."""
    try:
        from numba.core.cpu import CPUTargetOptions
    except ImportError:
        return _HINTS
    return _HINTS - set(dir(CPUTargetOptions))


def stop_deferring() -> None:
    """Compile each kernel on its next call. For a server, which must not stop for that later."""
    Kernel.may_defer = False


def kernel(function: F) -> F:
    """Compile on first call, and keep the machine code on disk."""
    return cast(F, Kernel(function))


def non_allocating(function: F) -> F:
    """Compile a kernel that makes no arrays. It then counts no references, and is called faster."""
    return cast(F, Kernel(function, _nrt=False))


def simd(function: F) -> F:
    """Compile a kernel whose sums may be reordered, so that they use vector instructions."""
    return cast(F, Kernel(function, fastmath=_REORDER))


def inline(function: F) -> F:
    """Compile a helper that makes no arrays into the kernels that call it. Python just runs it."""
    helper = Kernel(function, forceinline=True, _nrt=False, no_cpython_wrapper=True)
    helper.__call__ = function
    return cast(F, helper)


def deferred(
    plain: Callable[..., Any] | None = None, *, vectorised: bool = True
) -> Callable[[F], F]:
    """Run a kernel as Python, or run `plain` in its place, until compiling would repay.

    Both ways must give the same bits, since the cache decides which is taken. So the kernel cannot
    be `simd`, and NumPy must add in the kernel's order: by `accumulate`, as `sum` adds in pairs.
    The size of the last argument measures the work. It counts for more if `plain` loops in Python,
    and so is not `vectorised`.
    """

    def decorate(function: F) -> F:
        assert isinstance(function, Kernel)
        if plain:
            function.defer(plain, _ENTRIES_IN_NUMPY if vectorised else _ENTRIES_IN_PYTHON)
        else:  # Machine code divides by 0 without a warning.
            function.defer(np.errstate(all="ignore")(function.py_func), _ENTRIES_IN_PYTHON)
        return cast(F, function)

    return decorate


@inline
def exp(x: float) -> float:
    """e^x to 12 digits, for x clipped to ±40. Unlike `math.exp`, a loop of these vectorises."""
    x = min(max(x, -40.0), 40.0) * (1 / 256)
    y = 1 / 720 + x * (1 / 5040 + x * (1 / 40320 + x * (1 / 362880)))
    y = 1 + x * (1 + x * (1 / 2 + x * (1 / 6 + x * (1 / 24 + x * (1 / 120 + x * y)))))
    for _ in range(8):
        y *= y
    return y


@inline
def log(x: float) -> float:
    """ln x to 12 digits, for a normal x > 0. Unlike `math.log`, a loop of these vectorises."""
    bits: Any = np.float64(x).view(np.int64)
    power = (bits - 0x3FE6A09E667F3BCD) >> 52  # So that x / 2^power is in [1 / √2, √2).
    mantissa: Any = np.int64(bits - (power << 52)).view(np.float64)
    s = (mantissa - 1) / (mantissa + 1)
    z = s * s
    series = 1 / 3 + z * (1 / 5 + z * (1 / 7 + z * (1 / 9 + z * (1 / 11 + z * (1 / 13)))))
    return float(2 * s * (1 + z * series) + power * 0.6931471805599453)


@inline
def sigmoid(x: float) -> float:
    return 1 / (1 + exp(-x))
