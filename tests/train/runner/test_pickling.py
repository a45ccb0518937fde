"""What the runner needs of cloudpickle's internals, and what it does without them."""

from types import SimpleNamespace

import cloudpickle
import pytest

from cora_train.runner import pickling
from cora_train.runner.pickling import CannotTravel, pack, unpacked


def test_a_class_arrives_without_the_attributes_that_it_has_lost():
    class Settings:
        level = 1

    with unpacked(pack(lambda: Settings)) as piece:
        earlier = piece()
    del Settings.level
    with unpacked(pack(lambda: Settings)) as piece:
        assert not hasattr(piece(), "level")
    assert earlier.level == 1


def test_without_cloudpickles_table_of_classes_a_worker_declines(monkeypatch):
    parcel = pack(lambda: 1)
    monkeypatch.setattr(cloudpickle, "cloudpickle", SimpleNamespace())
    with pytest.raises(CannotTravel, match="version of cloudpickle"), unpacked(parcel):
        pass


def test_without_cloudpickles_table_of_globals_the_worker_checks_a_fingerprint(monkeypatch):
    class Pickler(pickling._Pickler):
        def __init__(self, file):
            super().__init__(file)
            del self.globals_ref

    monkeypatch.setattr(pickling, "_Pickler", Pickler)
    parcel = pack(lambda: 1)
    with unpacked(parcel) as piece:
        assert piece() == 1
    stale = parcel._replace(content=pack(lambda: 2).content)
    with pytest.raises(CannotTravel, match="differs from what they import"), unpacked(stale):
        pass
