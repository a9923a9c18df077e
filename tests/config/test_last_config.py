import os
import subprocess
import sys
from pathlib import Path

import pytest

from steering.cli.last_config import ConfigSource, hand_over
from steering.config.errors import ConfigError
from steering.config.load import load_config
from steering.processes.memory_file import memory_file
from tests.config.writing import write
from tests.promises.release import COMMITS, extract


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


@pytest.mark.parametrize("commit", COMMITS)
def test_what_a_released_parent_hands_over_gives_way_to_the_file(kept, tmp_path, commit):
    code = (
        "from pathlib import Path; from steering.cli.last_config import ConfigSource;"
        f"ConfigSource(Path('{write(state_dir='first')}'), {kept}).start()"
    )
    env = extract(tmp_path / "old", commit)
    subprocess.run([sys.executable, "-c", code], env=env, pass_fds=[kept], check=True)
    assert start(kept, state_dir="second") == (load_config(write(state_dir="second")), False)


def test_a_child_starts_from_what_it_is_handed_and_only_a_restart_reads_the_file(kept):
    hand_over(load_config(write(allocation="{interval: 3s}")), kept)
    assert start(kept, allocation="{interval: 4s}").config.allocation.interval == 3
    assert start(kept, allocation="{interval: 4s}").config.allocation.interval == 4


def test_a_config_that_the_process_refuses_is_not_kept(kept):
    def refuse(_):
        raise ConfigError("no")

    source = ConfigSource(write(allocation="{interval: 3s}"), kept)
    source.start()
    write(allocation="{interval: 4s}")
    with pytest.raises(ConfigError):
        source.load(refuse)
    assert start(kept, cachse="{}").config.allocation.interval == 3
