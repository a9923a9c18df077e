"""A fleet on loopback, set up as an operator would: an origin, nginx with agents, and `steering up`."""

import getpass
import os
import random
import re
import signal
import socket
from contextlib import ExitStack, closing, suppress
from http.client import HTTPConnection
from pathlib import Path

import dns.message
import dns.query
import httpx
import yaml
from typer.testing import CliRunner

from benchmarks.real_caches.http_servers import Origin, Recorder, content_of
from steering.cli.edge import edge
from steering.edge.nginx.folder import find_nginx
from tests.support.machine import free_port, wait_for
from tests.support.processes import STEERING, Process

DOMAIN = "video.cdn.example.com"
ORIGIN_ADDRESS = "127.0.0.100"


def fetch(address, port, path, host=DOMAIN, method="GET", headers=None, source=None, tls=None, body=None):
    """One request on a connection of its own. `tls` is a context. The response has its content in `body`."""
    with closing(
        HTTPConnection(address, port, timeout=60, source_address=source and (source, 0))
    ) as connection:
        if tls:
            connection.connect()
            connection.sock = tls.wrap_socket(connection.sock, server_hostname=host)
        connection.request(method, path, body, {"Host": host, **(headers or {})})
        response = connection.getresponse()
        response.body = response.read()
        return response


class Nginx:
    """One nginx, in a folder that `steering edge nginx-config` has written."""

    def __init__(self, folder, address, port, edit=lambda text: text):
        self.folder, self.address, self.port = Path(folder), address, port
        config = self.folder / "nginx.conf"
        config.write_text(edit(config.read_text().replace("worker_processes auto", "worker_processes 1")))
        command = [find_nginx(), "-p", self.folder, "-c", "nginx.conf", "-g", "daemon off;"]
        self.process = Process(command, self.folder / "output.log")

    def wait(self):
        def answers():
            assert self.process.popen.poll() is None, self.process.log
            return self.get("/.steering/health").status == 200

        wait_for(answers, "nginx to answer", ignoring=OSError)
        return self

    def get(self, path, **options):
        return fetch(self.address, self.port, path, **options)

    def children(self):
        """Each child process's title, by its id."""
        pids = Path(f"/proc/{self.process.pid}/task/{self.process.pid}/children").read_text().split()
        return {int(pid): Path(f"/proc/{pid}/cmdline").read_text().rstrip("\0 ") for pid in pids}

    def signal_all(self, number):
        with suppress(ProcessLookupError):
            os.killpg(self.process.pid, number)

    def kill(self):
        self.signal_all(signal.SIGKILL)
        self.process.popen.wait()

    def objects_on_disk(self):
        return sum(
            len(files) for zone in ("kept", "passing") for *_, files in os.walk(self.folder / "cache" / zone)
        )


class Client:
    """Someone in one of the groups, who asks our DNS where to go and picks any address of the answer."""

    def __init__(self, fleet, group, seed=0):
        self._fleet, self._source = fleet, f"127.1.{group}.1"
        self._query = dns.message.make_query(DOMAIN, "A")
        self._random = random.Random(f"{group} {seed}")
        self._connections = {}

    def resolve(self):
        reply = dns.query.udp(
            self._query, "127.0.0.1", timeout=10, port=self._fleet.dns_port, source=self._source
        )
        return [record.address for records in reply.answer for record in records]

    def get(self, path, addresses=None):
        """Fetch an object, check it, and return the address that served it."""
        address = self._random.choice(addresses or self.resolve())
        try:
            head, body = self._ask(address, path)
        except ConnectionError:  # A reload closes idle connections, and browsers try again too.
            self._connections.pop(address).close()
            head, body = self._ask(address, path)
        assert (head[9:12], body) == (b"200", content_of(path)), f"{address} answered {path} with {head}"
        self._fleet.sent.append(address)
        return address

    def close(self):
        for connection in self._connections.values():
            connection.close()

    def _ask(self, address, path):
        """http.client would take more of the machine than the caches do."""
        if address not in self._connections:
            connection = socket.create_connection((address, self._fleet.port), 60, (self._source, 0))
            self._connections[address] = connection
        self._connections[address].sendall(f"GET {path} HTTP/1.1\r\nHost: {DOMAIN}\r\n\r\n".encode())
        received = b""
        while data := self._connections[address].recv(65536):
            received += data
            head, ended, body = received.partition(b"\r\n\r\n")
            if ended and len(body) >= int(re.search(rb"Content-Length: (\d+)", head)[1]):
                return head, body
        raise ConnectionResetError


class Fleet(ExitStack):
    """Caches in a row, each with a group of clients beside it. Leaving the context stops everything."""

    def __init__(self, folder, size=4, *, peers=True, cache=None, **sections):
        """`cache` has more keys for every cache, and `sections` for the config's sections."""
        super().__init__()
        self.folder = Path(folder)
        self.port, self.peer_port, self.dns_port, self.api_port, self.tls_port = _free_ports(5)
        self.addresses = {f"edge-{n}": f"127.0.0.{10 + n}" for n in range(size)}
        self.sent = []
        """The address that served each request."""
        self.nginx, self.agents = {}, {}
        config = {
            "zones": {"cdn.example.com": {"nameservers": {"ns1.cdn.example.com": ["127.0.0.1"]}}},
            "domains": {DOMAIN: {"origin": [ORIGIN_ADDRESS], "ttl": 1}},
            "caches": {
                name: {"addresses": [address], "capacity": 100_000, "location": [50, 3 * n]}
                | ({"peers": [other for other in self.addresses if other != name]} if peers else {})
                | (cache or {})
                for n, (name, address) in enumerate(self.addresses.items())
            },
            "groups": {
                f"town-{n}": {"networks": [f"127.1.{n}.0/24"], "location": [50, 3 * n]} for n in range(size)
            },
            "allocation": {"interval": "1s"},
            "cooperation": {"peer_port": self.peer_port},
            "dns": {"listen": [f"127.0.0.1:{self.dns_port}"]},
            "api": {"listen": f"127.0.0.1:{self.api_port}"},
        }
        self.config = config | {name: config.get(name, {}) | keys for name, keys in sections.items()}
        self.config_path = self.folder / "steering.yaml"

    def start_caches(self, edit=lambda text: text, *, options=(), origin=Origin):
        """`options` are for `nginx-config`, and `origin` makes the origin from its address and port."""
        self.folder.mkdir(parents=True, exist_ok=True)
        self.config_path.write_text(yaml.safe_dump(self.config))
        self.origin = self.enter_context(origin(ORIGIN_ADDRESS, self.port))
        options = ["-c", self.config_path, "--port", self.port, "--origin-port", self.port, *options]
        options += ["--user", getpass.getuser()] if os.geteuid() == 0 else []
        for name, address in self.addresses.items():
            arguments = ["nginx-config", name, "--dir", self.folder / name, *options]
            written = CliRunner().invoke(edge, list(map(str, arguments)), catch_exceptions=False)
            assert written.exit_code == 0, written.output
            self.nginx[name] = Nginx(self.folder / name, address, self.port, edit)
            self.callback(self.nginx[name].kill)
        for nginx in self.nginx.values():
            nginx.wait()

    def start_steering(self, *agent_options, catalogs=True):
        self.service = self._spawn("up", "up", "-c", self.config_path)
        self.api = self.enter_context(
            httpx.Client(base_url=f"http://127.0.0.1:{self.api_port}", trust_env=False)
        )
        wait_for(lambda: self.api.get("/readyz").is_success, "the controller", ignoring=httpx.HTTPError)
        self.recorder = self.enter_context(Recorder(self.api_port))
        for name, nginx in self.nginx.items():
            plain = ["--cache", name, "--log", nginx.folder / "logs/access.log"]
            source = (
                ["--nginx", nginx.folder] if catalogs else [*plain, "--probe", f"{nginx.address}:{self.port}"]
            )
            self.agents[name] = self._spawn(name, "edge", *source, "--api", self.recorder.url, *agent_options)
        wait_for(lambda: len(self.recorder.reported_requests()) == len(self.nginx), "every cache to report")
        self.clients = [self.enter_context(closing(Client(self, n))) for n in range(len(self.nginx))]
        wait_for(self.clients[0].resolve, "the DNS node", ignoring=(OSError, dns.exception.Timeout))

    def restart_service(self):
        self.service.stop()
        self.service = self._spawn("up", "up", "-c", self.config_path)
        wait_for(lambda: self.api.get("/readyz").is_success, "the controller", ignoring=httpx.HTTPError)

    def restart_agent(self, name):
        self.agents[name].stop()
        self.agents[name] = self._spawn(name, *self.agents[name].popen.args[len(STEERING) :])

    def report_error(self):
        """How far each cache's reported requests are from those sent to it, as a share of all sent."""
        for _ in range(2):
            start = len(self.recorder.reports)
            wait_for(
                lambda start=start: {r["cache"] for r in self.recorder.reports[start:]} == set(self.nginx)
            )
        reported = self.recorder.reported_requests()
        sent = {name: self.sent.count(address) for name, address in self.addresses.items()}
        return sum(abs(reported[name] - count) for name, count in sent.items()) / sum(sent.values())

    def _spawn(self, name, *arguments):
        process = Process([*STEERING, *arguments], self.folder / f"{name}.log")
        self.callback(process.stop)
        return process


def _free_ports(count):
    ports = set()
    while len(ports) < count:
        ports.add(free_port())
    return ports
