import numba
import pytest

from lm.runtime.machine_code import can_load


@pytest.fixture
def cache(tmp_path, monkeypatch):
    """An empty folder for machine code. The kind of cache is chosen again at the next kernel."""
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "chosen"))
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "chosen"))
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "home"))
    can_load.cache_clear()
    yield tmp_path / "chosen"
    monkeypatch.undo()
    can_load.cache_clear()
    numba.config.reload_config()
