from itertools import count

import pytest

from tests.support.processes import spawning
from tests.support.site import Site, small_config


@pytest.fixture
def spawn(tmp_path):
    """Start programs that are stopped after the test. Their output is shown if it fails."""
    with spawning(tmp_path) as start:
        yield start
    for path in sorted(tmp_path.glob("process-*.log")):
        print(f"--- {path.name}\n{path.read_text(errors='replace')[-4000:]}")


@pytest.fixture
def make_site(tmp_path, spawn):
    """Write `small_config`, with some top-level keys replaced, to a new folder."""
    numbers = count()
    return lambda env=None, **keys: Site(tmp_path / f"site-{next(numbers)}", spawn, small_config(**keys), env)
