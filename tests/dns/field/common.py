"""What the files in this folder share. Only `test_in_the_field.py` runs them."""

import re
import socket
import subprocess
from pathlib import Path

from tests.support.needs import need_program
from tests.support.site import Site

DOCS = Path(__file__).parents[3] / "docs"


def claim(*addresses):
    """Put addresses on loopback."""
    assert [name for _, name in socket.if_nameindex() if name.startswith(("e", "w"))] == [], (
        "not in a namespace"
    )
    ip = need_program("ip", "iproute2")
    subprocess.run([ip, "link", "set", "lo", "up"], check=True)
    for address in addresses:
        subprocess.run([ip, "address", "replace", address, "dev", "lo"], check=True)


def node_at(address, folder, spawn, config, env=None):
    claim(address)
    return Site(folder, spawn, config | {"dns": config.get("dns", {}) | {"listen": f"{address}:53"}}, env)


def from_manual(page, start):
    """The block of code that starts with these words."""
    return re.search(rf"```\w*\n({re.escape(start)}.*?)```", (DOCS / page).read_text(), re.DOTALL)[1]
