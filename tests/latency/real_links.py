"""Two nginx caches with their agents, each in a network namespace, and clients that ask DNS where to go.

Cologne is nearer to the cache `near`, whose link delays each packet. Bonn and Aachen are held to one
cache each, so that both always serve someone.
"""

import asyncio
import getpass
import sys
import time
from collections import deque
from contextlib import suppress
from itertools import count
from pathlib import Path
from threading import Event, Thread

from benchmarks.real_caches.http_servers import Origin
from tests.deploy.hosts import HOLD, run
from tests.support.machine import wait_for
from tests.support.processes import STEERING, spawning
from tests.support.site import NOT_YET, Site

DELAY_MS = 20
INTERVAL_S = 0.5
HUB, CACHES = "10.255.0.1", {"near": "10.254.1.2", "far": "10.254.2.2"}
CLIENTS = {"cologne": "198.18.1.1", "bonn": "198.18.2.1", "aachen": "198.18.3.1"}
DOMAINS = ["video.cdn.example.com"] * 7 + ["api.cdn.example.com"]
"""Each group asks for these in turn."""
REQUESTS_PER_S = 60
TOKEN = {"STEERING_API_TOKEN": "a-token-for-this-test-only-0123456789"}


def config():
    rules = {"cologne": {}, "bonn": {"allow": ["near"]}, "aachen": {"allow": ["far"]}}
    locations = {"near": [50.94, 6.96], "far": [50.11, 8.68]}
    return {
        "zones": {"cdn.example.com": {"nameservers": {"ns1.cdn.example.com": ["192.0.2.53"]}}},
        "domains": {name: {"origin": [HUB], "ttl": 1} for name in DOMAINS},
        "caches": {
            n: {"addresses": [a], "capacity": 10_000, "location": locations[n]} for n, a in CACHES.items()
        },
        "groups": {
            g: {"networks": [f"{a[:-1]}0/24"], "location": [50.9, 6.9]} | rules[g] for g, a in CLIENTS.items()
        },
        "allocation": {"interval": INTERVAL_S},
        "latency": {"explore": 0.1},
    }


def ip(enter, *lines):
    run(*enter, "ip", "-batch", "-", input="\n".join(lines) + "\n")


def make_host(spawn, folder, name):
    """Returns the words that run a command on it."""
    holder = spawn("unshare", "--net", *HOLD)
    wait_for(lambda: "held" in holder.log, "a namespace")
    if name == "near":
        switches = [folder / f"switch-{tap}" for tap in (name, "eth0")]
        for switch, tap in zip(switches, (name, "eth0"), strict=True):
            run("vde_switch", "--daemon", "--sock", switch, "--tap", tap)
        run("wirefilter", "--daemon", "--vde-plug", f"{switches[0]}:{switches[1]}", "--delay", DELAY_MS)
    else:
        ip([], f"link add name {name} type veth peer name eth0")
    enter, gateway = ["nsenter", f"--target={holder.pid}", "--net"], CACHES[name][:-1] + "1"
    ip(
        [],
        f"link set eth0 netns {holder.pid}",
        f"address add {gateway}/24 dev {name}",
        f"link set dev {name} up",
    )
    ip(
        enter,
        "link set lo up",
        f"address add {CACHES[name]}/24 dev eth0",
        "link set eth0 up",
        f"route add default via {gateway}",
    )
    return enter


class Clients(Thread):
    """They come at an even pace, whether or not those before them were served."""

    def __init__(self, site):
        super().__init__(daemon=True)
        self._site, self.done = site, Event()
        self.latest = deque(maxlen=REQUESTS_PER_S)
        """Of Cologne's requests: the cache that served each, or None."""

    def run(self):
        asyncio.run(self._ask())

    def mostly_at(self, cache):
        return list(self.latest).count(cache) >= 0.8 * REQUESTS_PER_S

    async def _ask(self):
        start, answers, tasks = time.monotonic(), {}, set()
        for n in count():
            await asyncio.sleep(start + n / REQUESTS_PER_S - time.monotonic())
            if self.done.is_set():
                return
            for group, source in CLIENTS.items():
                flow = group, DOMAINS[n % len(DOMAINS)]
                if answers.get(flow, (0,))[0] <= time.monotonic():
                    answers[flow] = time.monotonic() + 1, list(self._site.answer(source[:-1] + "0", flow[1]))
                listed = answers[flow][1]
                tasks.add(
                    task := asyncio.create_task(self._fetch(*flow, listed[n // len(DOMAINS) % len(listed)]))
                )
                task.add_done_callback(tasks.discard)

    async def _fetch(self, group, domain, cache):
        served = None
        with suppress(OSError, TimeoutError):
            async with asyncio.timeout(0.8):
                reader, writer = await asyncio.open_connection(
                    CACHES[cache], 80, local_addr=(CLIENTS[group], 0)
                )
                writer.write(f"GET /a HTTP/1.0\r\nHost: {domain}\r\n\r\n".encode())
                served = cache if b" 200 " in await reader.read() else None
                writer.close()
        if group == "cologne":
            self.latest.append(served)


def intervals_until(site, condition, what):
    first = site.get("/v1/plan")["version"]
    wait_for(condition, what, timeout=90)
    print(f"{what}: after {(taken := site.get('/v1/plan')['version'] - first)} intervals")
    return taken


def walk(folder, spawn):
    ip([], *(f"address add {address} dev lo" for address in (HUB, *CLIENTS.values())))
    hosts = {name: make_host(spawn, folder, name) for name in CACHES}
    site = Site(folder, spawn, config(), TOKEN)
    site.write(site.config | {"api": {"listen": f"0.0.0.0:{site.api_port}"}})
    site.start()
    for name, enter in hosts.items():
        written = site.run("edge", "nginx-config", name, "--dir", folder / name, "--user", getpass.getuser())
        assert written.returncode == 0, written.stderr
        spawn(*enter, "nginx", "-p", folder / name, "-c", "nginx.conf", "-g", "daemon off;")
        options = "--api", f"http://{HUB}:{site.api_port}", "--interval", INTERVAL_S
        spawn(*enter, *STEERING, "edge", "--nginx", folder / name, *options, env=TOKEN)
    wait_for(
        lambda: all(cache["reported"] for cache in site.get("/v1/caches")["caches"].values()),
        "reports",
        ignoring=NOT_YET,
    )
    assert set(site.answer("198.18.1.0")) == {"near"}

    (clients := Clients(site)).start()
    assert intervals_until(site, lambda: clients.mostly_at("far"), "Cologne leaves the slow link") <= 100
    measured = {
        path["cache"]: path["measured_ms"] for path in site.get("/v1/latency", group="cologne")["paths"]
    }
    assert 2 * DELAY_MS <= measured["near"] - measured["far"] + 5 <= 4 * DELAY_MS, measured
    site.wait_for_plans(20)

    drop = f"ip saddr {CLIENTS['cologne']} drop"
    run(
        *hosts["far"], "nft", f"table ip cut {{ chain in {{ type filter hook input priority 0; {drop}; }}; }}"
    )
    assert (
        intervals_until(site, lambda: set(site.answer("198.18.1.0")) == {"near"}, "it leaves the broken link")
        <= 10
    )
    wait_for(lambda: clients.mostly_at("near") and site.get("/v1/latency")["broken"], "the verdict")
    assert [(path["group"], path["cache"]) for path in site.get("/v1/latency")["broken"]] == [
        ("cologne", "far")
    ]

    run(*hosts["far"], "nft", "delete table ip cut")
    assert intervals_until(site, lambda: clients.mostly_at("far"), "it returns") <= 100
    assert not site.get("/v1/latency")["broken"]
    clients.done.set()
    clients.join()


if __name__ == "__main__":
    ip([], "link set lo up")
    with spawning(Path(sys.argv[1])) as start, Origin("0.0.0.0", 80):
        walk(Path(sys.argv[1]), start)
