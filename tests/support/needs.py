"""What a test may need that not every machine has: system programs and real input."""

import os
import shutil
from pathlib import Path

import pytest


def missing(reason):
    """Skip the test, except in CI, which must have everything."""
    if os.environ.get("CI"):
        pytest.fail(reason)
    pytest.skip(reason)


def need_program(name, package):
    path = shutil.which(name, path=os.environ["PATH"] + ":/usr/sbin:/sbin")
    return path or missing(f"needs {name}: install the package {package}")


def real_data(name):
    folder = os.environ.get("STEERING_TEST_DATA")
    if not folder:
        pytest.skip("needs real input: set STEERING_TEST_DATA")
    return Path(folder) / name
