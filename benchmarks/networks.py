"""How long a large networks table or MaxMind database takes to load, and how much memory, beside a peer.

    python benchmarks/networks.py [--networks 1000000] [--mmdb GeoLite2-City.mmdb]

For the table, the peer is pytricia, a prefix tree in C, filled through Python's csv module. For the database,
it is one pass of maxminddb's own iterator. Each run has a process of its own, and is timed in CPU seconds.
Both sides of the table then place the same addresses, and must agree.
"""

import argparse
import csv
import json
import random
import resource
import subprocess
import sys
import tempfile
import time
from ipaddress import IPv4Address, IPv6Address, ip_address
from pathlib import Path

# In place of this folder, whose dns.py would hide dnspython.
sys.path.pop(0)
sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

GROUPS = 200
PROBES = 20_000
MAX_MB = 500


def write_input(folder, count, ipv6_share, mmdb=None):
    """Scattered and nested networks in random order, so that few neighbours merge."""
    rng = random.Random(1)
    seen, probes = set(), []
    with (folder / "networks.csv").open("w") as table:
        table.write("network,group\n")
        while len(seen) < count:
            if rng.random() < ipv6_share:
                kind, bits, value = IPv6Address, 128, 1 << 125 | rng.getrandbits(124)
                length = rng.choice((32, 40, 48, 48, 56))
            else:
                kind, bits, value = IPv4Address, 32, rng.randrange(1 << 24, 224 << 24)
                length = rng.choice((20, 22, 24, 24, 24, 24, 26, 28))
            network = f"{kind(value >> bits - length << bits - length)}/{length}"
            if network not in seen:
                seen.add(network)
                table.write(f"{network},g{rng.randrange(GROUPS)}\n")
                if len(probes) < PROBES:
                    probes += [str(kind(value)), str(kind(value ^ 1 << bits - length))]
    config = {
        "zones": {"cdn.example.com": {"nameservers": ["ns.example.net"]}},
        "domains": {"video.cdn.example.com": {}},
        "caches": {"fra-1": {"addresses": ["192.0.2.1"], "capacity": 1, "location": [50, 8]}},
        "groups": {
            f"g{n}": {"location": [rng.uniform(-50, 65), rng.uniform(-180, 180)]} for n in range(GROUPS)
        },
        "networks_file": "networks.csv",
        "geoip": {"location_file": str(mmdb.absolute())} if mmdb else {},
    }
    (folder / "steering.yaml").write_text(json.dumps(config))
    (folder / "probes.json").write_text(json.dumps(probes))


def load_steering(folder):
    from steering.config.load import load_config

    clients = load_config(folder / "steering.yaml", {}).clients
    return lambda address: clients.locate(ip_address(address))[0]


def load_pytricia(folder):
    import pytricia

    v4, v6 = pytricia.PyTricia(32), pytricia.PyTricia(128)
    with (folder / "networks.csv").open() as table:
        rows = csv.reader(table)
        next(rows)
        for network, group in rows:
            (v6 if ":" in network else v4)[network] = sys.intern(group)
    return lambda address: (v6 if ":" in address else v4).get(address, "default")


def load_maxminddb(folder):
    import maxminddb

    path = json.loads((folder / "steering.yaml").read_text())["geoip"]["location_file"]
    with maxminddb.open_database(path) as reader:
        print(f"The database has {sum(1 for _ in reader):,} networks.", file=sys.stderr)


LOADERS = {"steering": load_steering, "pytricia": load_pytricia, "maxminddb": load_maxminddb}


def peak_mb():
    """Linux's own figure where there is one: getrusage would count the parent's memory before the exec."""
    status = Path("/proc/self/status")
    if status.exists():
        return int(status.read_text().partition("VmHWM:")[2].split()[0]) * 1024 / 1e6
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def run_child(name, folder):
    locate = LOADERS[name](folder)
    result = {"seconds": time.process_time(), "mb": peak_mb()}
    result["groups"] = [locate(address) for address in json.loads((folder / "probes.json").read_text())]
    print(json.dumps(result))


def compare(title, peer, count, ipv6_share, mmdb=None):
    with tempfile.TemporaryDirectory() as folder:
        write_input(Path(folder), count, ipv6_share, mmdb)
        # Without -P, the dns.py beside this file would be imported in the place of dnspython.
        command = [sys.executable, "-P", __file__, "--child"]
        ours, theirs = (
            json.loads(subprocess.check_output([*command, name, folder])) for name in ("steering", peer)
        )
    if ours["groups"] != theirs["groups"]:
        sys.exit(f"{title}: steering and {peer} place some addresses differently")
    print(
        f"{title}: steering {ours['seconds']:.1f} s, {ours['mb']:.0f} MB; "
        f"{peer} {theirs['seconds']:.1f} s, {theirs['mb']:.0f} MB; "
        f"ratio {ours['seconds'] / theirs['seconds']:.2f} in time, {ours['mb'] / theirs['mb']:.2f} in memory",
        flush=True,
    )
    return ours["mb"]


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--networks", type=int, default=1_000_000, help="rows in the table; 0 to skip it")
    parser.add_argument("--mmdb", type=Path, help="also load this MaxMind City or Country database")
    parser.add_argument("--child", nargs=2, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.child:
        run_child(options.child[0], Path(options.child[1]))
        return
    for share in (0.2, 1.0) if options.networks else ():
        peak = compare(
            f"{options.networks:,} networks, {share:.0%} IPv6", "pytricia", options.networks, share
        )
        if options.networks <= 1_000_000 and peak > MAX_MB:
            sys.exit(f"over the target of {MAX_MB} MB")
    if options.mmdb:
        compare(f"{options.mmdb.name}, nearest of {GROUPS} groups", "maxminddb", 0, 0, options.mmdb)


if __name__ == "__main__":
    main()
