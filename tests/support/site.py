"""A small deployment in a folder, on free ports, for tests that use real processes."""

from collections import Counter

import dns.edns
import dns.exception
import dns.message
import dns.query
import httpx
import yaml

from tests.support.machine import free_port, is_free, wait_for
from tests.support.processes import STEERING, run_steering

VIDEO = "video.cdn.example.com"
ORIGIN = "203.0.113.10"
SUBNETS = {"berlin": "198.51.100.0", "dublin": "198.18.2.0", "rome": "198.18.3.0"}
NOT_YET = (httpx.HTTPError, dns.exception.DNSException, OSError)


def small_config(**overrides):
    """Three caches, each the nearest to one group."""
    return {
        "zones": {"cdn.example.com": {"nameservers": {"ns1.cdn.example.com": ["192.0.2.53"]}}},
        "domains": {VIDEO: {"origin": [ORIGIN], "ttl": 1, "answer": "repeated"}},
        "caches": {
            "fra-1": {"addresses": ["192.0.2.10"], "capacity": 1000, "location": [50.11, 8.68]},
            "lon-1": {"addresses": ["192.0.2.20"], "capacity": 1000, "location": [51.51, -0.13]},
            "mil-1": {"addresses": ["192.0.2.30"], "capacity": 1000, "location": [45.46, 9.19]},
        },
        "groups": {
            "berlin": {"networks": ["198.51.100.0/24"], "location": [52.52, 13.40]},
            "dublin": {"networks": ["198.18.2.0/24"], "location": [53.35, -6.26]},
            "rome": {"networks": ["198.18.3.0/24"], "location": [41.90, 12.50]},
        },
        "allocation": {"interval": "500ms"},
    } | overrides


class Site:
    """One config file with its own ports and state_dir, and the processes that are started from it."""

    def __init__(self, folder, spawn, config, env=None):
        folder.mkdir(parents=True, exist_ok=True)
        self.path, self.state_dir = folder / "steering.yaml", folder / "state"
        self.dns_port, self.api_port, self.metrics_port = free_port(), free_port(), free_port()
        self.url = f"http://127.0.0.1:{self.api_port}"
        self.env, self._spawn = env or {}, spawn
        token = self.env.get("STEERING_API_TOKEN")
        headers = {"Authorization": f"Bearer {token}"} if token else {}
        self.api = httpx.Client(base_url=self.url, headers=headers, trust_env=False, timeout=30)
        self.write(config)

    def write(self, config):
        listen = {
            "listen": [f"127.0.0.1:{self.dns_port}"],
            "metrics_listen": f"127.0.0.1:{self.metrics_port}",
        }
        self.config = config | {
            "dns": listen | config.get("dns", {}),
            "api": {"listen": f"127.0.0.1:{self.api_port}"} | config.get("api", {}),
        }
        self.path.write_text(yaml.safe_dump(self.config, sort_keys=False))

    def launch(self, command="up"):
        return self._spawn(*STEERING, command, "-c", self.path, env=self.env)

    def start(self, command="up"):
        """Launch `up`, `controller` or `dns`, and wait until it is ready."""
        process = self.launch(command)
        self.wait_until_ready(self.metrics_port if command == "dns" else self.api_port, process)
        return process

    def wait_until_ready(self, port=None, process=None):
        def ready():
            assert process is None or process.popen.poll() is None, process.log
            return self.api.get(f"http://127.0.0.1:{port or self.api_port}/readyz").status_code == 200

        wait_for(ready, "/readyz", ignoring=NOT_YET)

    def is_gone(self):
        return all(map(is_free, (self.dns_port, self.api_port, self.metrics_port)))

    def run(self, *arguments, env=None):
        return run_steering(*arguments, "-c", self.path, env=self.env | (env or {}))

    def get(self, path, **params):
        return self.api.get(path, params=params).raise_for_status().json()

    def report(self, cache, load=0, **fields):
        return self.api.post("/v1/reports", json={"cache": cache, "load": load, **fields}).raise_for_status()

    def lift_drains(self):
        if ids := [drain["id"] for drain in self.get("/v1/drains")["drains"]]:
            self.api.delete("/v1/drains", params={"id": ids}).raise_for_status()

    def states(self):
        return {name: cache["state"] for name, cache in self.get("/v1/plan")["caches"].items()}

    def splits(self):
        return {
            (f["group"], f["domain"]): (f["units"], f["origin_units"]) for f in self.get("/v1/plan")["flows"]
        }

    def wait_for_plans(self, count=1, meanwhile=lambda: None):
        goal = self.get("/v1/plan")["version"] + count

        def reached():
            meanwhile()
            return self.get("/v1/plan")["version"] >= goal

        wait_for(reached, f"plan {goal}")

    def query(self, group, domain=VIDEO, timeout=5):
        subnet = dns.edns.ECSOption(SUBNETS.get(group, group), 24)
        query = dns.message.make_query(domain, "A", use_edns=0, options=[subnet])
        return dns.query.udp(query, "127.0.0.1", port=self.dns_port, timeout=timeout, one_rr_per_rrset=True)

    def answer(self, group, domain=VIDEO, timeout=5):
        """How many entries of the answer lead to each cache, or to "origin"."""
        owners = {cache["addresses"][0]: name for name, cache in self.config["caches"].items()}
        owners[ORIGIN] = "origin"
        addresses = [records[0].to_text() for records in self.query(group, domain, timeout).answer]
        return Counter(owners.get(address, address) for address in addresses)

    def first_answer(self, group):
        """The first that a starting node gives, even if it is empty."""
        return wait_for(lambda: [self.answer(group, timeout=0.05)], "an answer", ignoring=NOT_YET)[0]

    def metrics(self, port=None):
        """Each sample's value, by its name and labels as written."""
        page = self.api.get(f"http://127.0.0.1:{port or self.api_port}/metrics").raise_for_status().text
        samples = (line.rpartition(" ") for line in page.splitlines() if not line.startswith("#"))
        return {name: float(value) for name, _, value in samples}
