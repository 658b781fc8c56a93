import pytest


@pytest.fixture(autouse=True)
def private_folders(monkeypatch, tmp_path):
    for name in ("HOME", "XDG_CACHE_HOME", "TMPDIR"):
        folder = tmp_path / f"it's $a {name}"
        folder.mkdir()
        monkeypatch.setenv(name, str(folder))
