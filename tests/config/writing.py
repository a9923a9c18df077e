"""Config files for tests."""

from pathlib import Path

import pytest

from steering.config.errors import ConfigError
from steering.config.load import load_config

SECTIONS = {
    "zones": "{cdn.example.com: {nameservers: {ns1.cdn.example.com: [192.0.2.53]}}}",
    "domains": "{video.cdn.example.com: {origin: [203.0.113.10]}}",
    "caches": "{fra-1: {addresses: [192.0.2.10], capacity: 1000, location: [50.11, 8.68]}}",
    "groups": "{berlin: {networks: [198.51.100.0/24], location: [52.52, 13.40]}}",
}
CONFIG = Path("steering.yaml")


def write(files=None, **sections):
    """A section a line: zones, domains, caches and groups on lines 1 to 4, and any others after them."""
    for name, text in (files or {}).items():
        Path(name).write_text(text)
    CONFIG.write_text("".join(f"{key}: {value}\n" for key, value in (SECTIONS | sections).items()))
    return CONFIG


def load(files=None, environ=None, **sections):
    return load_config(write(files, **sections), environ or {})


def refused(function, *arguments, **keywords):
    """The mistakes that a call raises."""
    with pytest.raises(ConfigError) as error:
        function(*arguments, **keywords)
    return list(error.value.mistakes)
