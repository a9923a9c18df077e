"""What a test may need that not every machine has: system programs and real input."""

import os
import shutil
import subprocess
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


def has_slices():
    return (
        b"http_slice_module"
        in subprocess.run([need_program("nginx", "nginx"), "-V"], capture_output=True).stderr
    )


def need_slices():
    """conda-forge's nginx has no slices, so `make test-nginx` may skip them even in CI."""
    if not has_slices():
        skip = pytest.skip if os.environ.get("NGINX_WITHOUT_SLICES") else missing
        skip("needs an nginx with the slice module: install the package nginx")


def real_data(name):
    folder = os.environ.get("STEERING_TEST_DATA")
    if not folder:
        pytest.skip("needs real input: set STEERING_TEST_DATA")
    return Path(folder) / name
