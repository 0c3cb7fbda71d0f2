import pytest


@pytest.fixture
def cache(tmp_path, monkeypatch):
    """An empty cache, with an empty folder of temporary files behind it."""
    (tmp_path / "temporary").mkdir()
    monkeypatch.setenv("FASTDATE_CACHE", str(tmp_path / "cache"))
    monkeypatch.setenv("TMPDIR", str(tmp_path / "temporary"))
    monkeypatch.setattr("tempfile.tempdir", None)
    return tmp_path / "cache" / "kernels"
