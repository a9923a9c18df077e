import os
import sys
from pathlib import Path

import pytest

from steering.cli.last_config import ConfigSource
from steering.memory_file import memory_file
from tests.config.writing import write


@pytest.fixture
def kept():
    with memory_file("steering-config") as file:
        yield file.fileno()


def start(kept, **sections):
    return ConfigSource(write(**sections), kept).start()


@pytest.mark.skipif(sys.platform != "linux", reason="reads Linux's /proc")
def test_the_copy_with_its_secrets_is_in_memory(kept):
    assert str(Path(f"/proc/self/fd/{kept}").readlink()).startswith("/memfd:")


def test_a_restart_asks_for_a_reload_only_if_it_passes_over_a_change(kept):
    assert not start(kept, state_dir="first").outdated
    assert not start(kept, state_dir="first", allocation="{interval: 3s}").outdated
    config, outdated = start(kept, state_dir="second")
    assert outdated
    assert config.state_dir.name == "first"


def test_a_copy_from_another_release_gives_way_to_the_file(kept):
    os.write(kept, b"csteering.config.config\nClassThatHasMoved\n.")
    assert start(kept, state_dir="first").config.state_dir.name == "first"
