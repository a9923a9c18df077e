"""What the files in this folder share. Only `test_in_the_field.py` runs them."""

import socket
import subprocess

from tests.support.needs import need_program
from tests.support.site import Site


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
