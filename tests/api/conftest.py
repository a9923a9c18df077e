import pytest

from tests.support.processes import spawning
from tests.support.site import VIDEO, Site, small_config


@pytest.fixture(scope="module")
def site(request, tmp_path_factory):
    """One controller for a module, with the module's ENV. Its domains have no origin."""
    folder = tmp_path_factory.mktemp("api")
    config = small_config(domains={VIDEO: {}, "*.live.cdn.example.com": {}}, health={"report_timeout": "1h"})
    with spawning(folder) as spawn:
        site = Site(folder, spawn, config, getattr(request.module, "ENV", None))
        site.process = site.start("controller")
        yield site
