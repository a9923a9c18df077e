"""Builds the compiled parts where it can. Everything else is declared in pyproject.toml."""

import sys
from pathlib import Path

from setuptools import Extension, setup

# The DNS path needs recvmmsg and sendmmsg. Where a build fails, `optional` leaves the work to Python.
compiled = [
    Extension(
        module,
        [module.replace(".", "/") + ".pyx"],
        depends=[str(path) for path in Path("steering").rglob("*.pxi")],
        optional=True,
    )
    for module in ("steering.dns.compiled.path", "steering.config.zones.compiled")
]

setup(ext_modules=compiled if sys.platform == "linux" else [])
