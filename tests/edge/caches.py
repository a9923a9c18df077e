"""What tests do to the caches of a running fleet, and see in them."""

from dataclasses import replace

from benchmarks.real_caches.http_servers import OBJECT_BYTES
from benchmarks.real_caches.nginx_fleet import DOMAIN, fetch
from steering.config.load import load_config
from steering.edge.nginx.catalog_config import catalog_digest
from steering.edge.nginx.folder import NginxFolder
from steering.model.catalog import Catalog, Entry
from tests.support.machine import wait_for
from tests.support.processes import STEERING


def entry(path, part="shared", source=None):
    return Entry(DOMAIN, path, OBJECT_BYTES, 1.0, part, source)


def apply(fleet, name, *entries, **changes):
    folder = NginxFolder.open(fleet.nginx[name].folder)
    catalog = Catalog.empty(load_config(fleet.config_path).network, name, {})
    text = folder.render(replace(catalog, entries=entries, **changes))
    folder.install(text)
    folder.reload()

    def loaded():
        return fetch(*folder.peer_port, "/.steering/health").getheader("X-Steering-Catalog")

    wait_for(lambda: loaded() == catalog_digest(text), "the reload", ignoring=OSError)
    wait_for_one_worker(fleet.nginx[name])


def wait_for_one_worker(nginx):
    """An old worker may still accept connections for a moment after the new one has started."""
    wait_for(lambda: list(nginx.children().values()).count("nginx: worker process") == 1, ignoring=OSError)


def logged(fleet, name, path, count):
    """The fields of a cache's log lines for a path, once it has that many."""

    def lines():
        rows = (
            line.split("\t")
            for line in (fleet.nginx[name].folder / "logs/access.log").read_text().splitlines()
        )
        found = [row for row in rows if row[8] == path]
        return found if len(found) >= count else None

    return wait_for(lines, f"{count} lines for {path}")


def zones_holding(fleet, name, path):
    """Once there is one: nginx sends the last of a response before it gives the file its final name."""

    def zones():
        files = (file for file in (fleet.nginx[name].folder / "cache").rglob("*") if file.is_file())
        return {file.parents[2].name for file in files if f"{DOMAIN}{path}\n".encode() in file.read_bytes()}

    return wait_for(zones, f"{path} on disk", ignoring=FileNotFoundError)


def start_agent(spawn, folder, controller):
    pace = ["--interval", "100ms", "--reload-interval", "200ms", "--prefetch-rate", 1000]
    agent = spawn(*STEERING, "edge", "--nginx", folder, "--api", controller.url, *pace)
    wait_for(lambda: "took the first report" in agent.log, "the agent to start")
    return agent
