import pytest


@pytest.fixture(autouse=True)
def _in_own_folder(tmp_path, monkeypatch):
    """So that messages name files by their bare names."""
    monkeypatch.chdir(tmp_path)
