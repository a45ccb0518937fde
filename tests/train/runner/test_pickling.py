"""What a piece finds in a worker that has run other pieces before."""

import importlib
import sys

import pytest

from cora_train.runner.pickling import CannotTravel, pack, unpacked


def test_a_class_arrives_without_the_attributes_that_it_has_lost():
    class Settings:
        level = 1

    earlier = pack(lambda: Settings)
    del Settings.level
    for parcel, level in (earlier, 1), (pack(lambda: Settings), None):
        with unpacked(parcel) as piece:
            assert getattr(piece(), "level", None) == level


def test_a_package_travels_as_it_is_in_memory(tmp_path, monkeypatch):
    (tmp_path / "mine").mkdir()
    (tmp_path / "mine/__init__.py").write_text("from .level import level")
    (tmp_path / "mine/level.py").write_text("K = 1\ndef level(x=10, *, y=100): return K + x + y")
    monkeypatch.syspath_prepend(tmp_path)
    importlib.import_module("mine.level").K = 2

    def lazy():
        from mine.level import level

        return level()

    parcel = pack(lazy)
    del sys.modules["mine"], sys.modules["mine.level"]
    with unpacked(parcel) as piece:
        assert piece() == 112
    assert "mine" not in sys.modules


def test_code_that_a_worker_has_to_import_is_checked_by_its_fingerprint():
    parcel = pack(lambda: 1)._replace(expected="another")
    with pytest.raises(CannotTravel, match="differs from what they import"), unpacked(parcel):
        pass
