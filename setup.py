"""Builds the DNS node's compiled path where it can. Everything else is declared in pyproject.toml."""

import sys

from setuptools import Extension, setup

# It needs recvmmsg and sendmmsg. Where the build fails, `optional` leaves the Python path to answer.
compiled = Extension("steering.dns._compiled", ["steering/dns/_compiled.pyx"], optional=True)

setup(ext_modules=[compiled] if sys.platform == "linux" else [])
