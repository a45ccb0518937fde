import pytest


@pytest.fixture(scope="session", autouse=True)
def _quiet_and_tidy(tmp_path_factory):
    """Standard error must not depend on the machine's speed, nor SB3's logs be left behind."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("CORA_PROGRESS", "0")
        patch.setenv("SB3_LOGDIR", str(tmp_path_factory.mktemp("sb3")))
        yield
