"""Runs docker-compose.yml's services, each with its own command, files, address and health check."""

from graphlib import TopologicalSorter
from ipaddress import ip_network

import yaml

from tests.deploy.hosts import REPOSITORY, Bridge, Container, run
from tests.deploy.images import built, pulled
from tests.support.machine import wait_for
from tests.support.needs import need_program

COMPOSE = yaml.safe_load((REPOSITORY / "docker-compose.yml").read_text())
SERVICES = COMPOSE["services"]


class Stack:
    def __init__(self, folder, spawn, without=()):
        need_program("nginx", "nginx-light")
        (pool,) = COMPOSE["networks"]["default"]["ipam"]["config"]
        spare = map(str, ip_network(pool["ip_range"]).hosts())
        addresses = {
            name: service["networks"]["default"]["ipv4_address"] if "networks" in service else next(spare)
            for name, service in SERVICES.items()
        }
        self.folder = folder
        self.bridge = Bridge(folder, spawn, pool["gateway"], ip_network(pool["subnet"]).prefixlen, addresses)
        self.containers = {}
        order = TopologicalSorter({name: service.get("depends_on", ()) for name, service in SERVICES.items()})
        for name in order.static_order():
            if name not in without:
                self.start(name)

    def start(self, name):
        service, image = SERVICES[name], _image(name)
        for other, need in service.get("depends_on", {}).items():
            self._wait(other, need["condition"])
        if name not in self.containers:
            mounts = [self._mount(*volume.split(":")) for volume in service["volumes"]]
            self.containers[name] = Container(
                self.bridge, name, image, mounts, service.get("environment", {})
            )
        for key, value in service.get("sysctls", {}).items():
            run(*self.containers[name].enter, "tee", "/proc/sys/" + key.replace(".", "/"), input=str(value))
        # A service's own entry point also drops the image's command.
        command = service.get("command", () if "entrypoint" in service else image.command)
        self.containers[name].start([*service.get("entrypoint", image.entrypoint), *command])

    def _mount(self, source, target, mode="rw"):
        if source.startswith("."):
            return REPOSITORY / source, target, mode == "rw"
        assert source in COMPOSE["volumes"]
        return self.folder / "volumes" / source, target, mode == "rw"

    def _wait(self, name, condition):
        container = self.containers[name]
        if condition == "service_completed_successfully":
            assert container.process.popen.wait(120) == 0, container.process.log
            return
        assert condition == "service_healthy"
        match SERVICES[name].get("healthcheck"):
            case {"test": ["CMD-SHELL", script]}:
                check = ["sh", "-c", script.replace("$$", "$")]
            case None:
                check = _image(name).check
        wait_for(lambda: container.passes(check), f"{name} to be healthy")


def _image(name):
    match SERVICES[name]:
        case {"image": reference}:
            return pulled(reference)
        case {"build": {"target": target}}:
            return built(target)
    return built()
