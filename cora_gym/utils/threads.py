"""Holding numerical libraries to one thread."""

import sys
from functools import lru_cache
from typing import Any


def one_thread() -> Any:
    """A context for a fit. More threads are slower on small problems, and change the last bits."""
    return _controller(len(sys.modules)).limit(limits=1)


@lru_cache(maxsize=1)
def _controller(modules: int) -> Any:
    """The search for libraries takes milliseconds, so it is repeated only after an import."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()
