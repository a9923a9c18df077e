import pytest

from tests.migrate.gdnsd import Pair, write_folder


@pytest.fixture
def pair(tmp_path, spawn):
    return lambda *arguments, **keys: Pair(write_folder(tmp_path / "gdnsd", *arguments, **keys), spawn)
