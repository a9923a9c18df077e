import os

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, suppress_health_check=[HealthCheck.too_slow]
)
settings.load_profile("seeded")

pytest_plugins = ["tests.support.fixtures"]


@pytest.fixture(autouse=True, scope="session")
def _no_outside_settings():
    for name in list(os.environ):
        if name.startswith("STEERING_") and name != "STEERING_TEST_DATA":
            del os.environ[name]
