"""Keeping a fitted model, so that it is fitted once and stays the same.

A model file is an `.npz` of the `Trees` arrays, a format number, and a hash of the rows that it was
fitted to. It is looked for beside the scenario file, then in the cache. The one beside the file is
part of the scenario, whatever code fitted it. The cache holds only what this code would fit.

Format 1 is a yes/no model. Format 2, for ratings, adds the index's trees and the `Links`. Format 3,
for a real outcome, has a `Matching` in their place.
"""

import hashlib
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np
from filelock import FileLock

from cora_gym.logs.log import Log
from cora_gym.logs.truth.forest import Trees
from cora_gym.logs.truth.matching import Matching
from cora_gym.logs.truth.model import Model, TwoParts, truth_of
from cora_gym.logs.truth.ordinal import Links
from cora_gym.utils import source as _source
from cora_gym.utils.checks import Array
from cora_gym.utils.files import atomic, cache_folder
from cora_gym.utils.notices import announce

FORMAT = 3
_LINKS: dict[int, Any] = {2: Links, 3: Matching}  # by format
_FITTING = (
    *("boosting", "forest", "intercepts", "index_fit", "store"),
    *("matching", "matching_fit", "ordinal", "ordinal_fit"),
)


class _Unusable(Exception):
    pass


def beside(scenario: Path) -> Path:
    return scenario.with_suffix(".model.npz")


def content_key(log: Log) -> str:
    """A hash of all that the fit depends on. Names, budgets and the file's form are not in it."""
    digest = hashlib.sha256(str(log.features.shape).encode())
    parts: list[Any] = [log.features, log.complaints, log.directions]
    if log.outcomes is not None:
        users = () if log.users is None else log.users
        parts += [log.outcomes, log.scale or log.outcome.unit, log.complaint_ratings, users]
    parts += [log.of_option] * (log.options is not None)
    for part in parts:
        digest.update(np.ascontiguousarray(part, "<f8").data)
    return digest.hexdigest()


def fitting_code() -> str:
    """A hash of the code that turns rows into trees."""
    folder = __name__.rpartition(".")[0].replace(".", "/")
    ours = _source.running(*(f"{folder}/{name}.py" for name in _FITTING))
    text = f"{ours} {metadata.version('scikit-learn')} {np.__version__}"
    return hashlib.sha256(text.encode()).hexdigest()[:12]


def fitted_by(path: Path) -> str | None:
    """The `fitting_code` of a readable model file. Release 0.1 did not record it."""
    with np.load(path, allow_pickle=False) as arrays:
        return str(arrays["code"]) if "code" in arrays else None


def save(path: Path, model: Model, key: str) -> None:
    if isinstance(model, Trees):
        arrays = {"format": 1, **model._asdict()}
    else:
        index = {f"index_{name}": part for name, part in model.index_trees._asdict().items()}
        version = next(key for key, kind in _LINKS.items() if isinstance(model.link, kind))
        arrays = {"format": version, **model.complaint._asdict(), **index, **model.link._asdict()}
    with atomic(path) as file:
        np.savez_compressed(file, key=key, code=fitting_code(), **arrays)


def stored_trees(log: Log, scenario: Path) -> Model | None:
    """The model beside a scenario file, if it is the one for these rows."""
    with suppress(_Unusable):
        return _load(beside(scenario), content_key(log), log)[0]
    return None


def model_for(log: Log, scenario: Path) -> Callable[..., Array]:
    key, stored = content_key(log), beside(scenario)
    if stored.exists():
        try:
            return _load(stored, key, log)[1]
        except _Unusable as why:
            advice = "a new fit is used instead. Run `cora fit` on the scenario file to store it"
            warnings.warn(f"{stored} {why}; {advice}", stacklevel=2)
    # The users decide the folds, and so the size of the model.
    users = "" if log.users is None else f"-{hashlib.sha256(log.users.tobytes()).hexdigest()[:12]}"
    cached = cache_folder() / f"model-{FORMAT}-{key[:32]}{users}-{fitting_code()}.npz"
    with _locked(cached.with_suffix(".lock")):
        with suppress(_Unusable):
            return _load(cached, key, log)[1]
        announce(
            f"cora-gym is fitting a model to {len(log.features):,} rows. It is kept for next time."
        )
        model = _fit(log)
        with suppress(OSError):
            save(cached, model, key)
    return truth_of(model, log)


def _fit(log: Log) -> Model:
    from cora_gym.logs.truth.boosting import Folds, choose, fit_trees
    from cora_gym.logs.truth.index_fit import IndexFit

    folds = Folds(log.features, log.complaints, log.users)
    setting = choose(folds, log.directions, log.options)
    trees = fit_trees(log.features, log.complaints, log.directions, setting)
    return trees if log.outcomes is None else IndexFit(log, folds).model(trees)


def _load(path: Path, key: str, log: Log) -> tuple[Model, Callable[..., Array]]:
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as arrays:
            version = int(arrays["format"])
            if version <= FORMAT and str(arrays["key"]) == key:
                trees = Trees(*(arrays[name] for name in Trees._fields))
                model: Model = trees
                if log.outcomes is not None:
                    index = Trees(*(arrays[f"index_{name}"] for name in Trees._fields))
                    link = _LINKS[version](*(arrays[name] for name in _LINKS[version]._fields))
                    model = TwoParts(trees, index, link)
                return model, truth_of(model, log)
    except Exception as error:  # Zip, zlib and NumPy each have their own errors for damage.
        raise _Unusable("cannot be read") from error
    if version > FORMAT:
        raise ValueError(f"{path} has format {version}; upgrade cora-gym to read it")
    raise _Unusable("was fitted to other rows, features or effects")


@contextmanager
def _locked(lock: Path) -> Iterator[None]:
    """Let one of several processes that start together fit, while the others wait for it."""
    with ExitStack() as stack:
        with suppress(OSError, NotImplementedError):  # A folder that cannot be written or locked.
            lock.parent.mkdir(parents=True, exist_ok=True)
            stack.enter_context(FileLock(lock))
        yield
