import pytest

from tests.dns.in_process import Desk, make_table, world, write_config


@pytest.fixture(params=["python", "compiled"])
def path(request):
    return request.param


@pytest.fixture(scope="session")
def config(tmp_path_factory):
    return write_config(tmp_path_factory.mktemp("world"), world())


@pytest.fixture
def make_desk(path, config, tmp_path):
    """A desk for a plan, in the small world with some top-level keys replaced."""

    def make(plan=None, **keys):
        return Desk(make_table(write_config(tmp_path, world(**keys)) if keys else config, plan), path)

    return make


@pytest.fixture
def desk(make_desk):
    return make_desk()
