import secrets

import pytest
import yaml

from tests.deploy.hosts import PROGRAMS, REPOSITORY, Bridge, Container, run_offline
from tests.deploy.images import built, pulled
from tests.support.machine import wait_for
from tests.support.needs import need_program
from tests.support.processes import run_steering

FOLDER = REPOSITORY / "deploy/kubernetes"
SECRET = {key: secrets.token_hex(16) for key in ("api-token", "redis-password", "cookie-secret")}
OLDEST_VERSION = "1.31"


@pytest.fixture(scope="module")
def rendered():
    return run_offline(need_program("kubectl", "kubernetes-client"), "kustomize", FOLDER)


@pytest.fixture(scope="module")
def objects(rendered):
    return {(found["kind"], found["metadata"]["name"]): found for found in yaml.safe_load_all(rendered)}


def test_the_manifests_fit_the_kubernetes_schemas(rendered, objects, tmp_path):
    (tmp_path / "all.yaml").write_text(rendered)
    said = run_offline(
        PROGRAMS / "kubernetes-validate", "--strict", "-k", OLDEST_VERSION, tmp_path / "all.yaml"
    )
    # A kind that it has no schema for is only a warning.
    assert said.count(" passed ") == len(objects)


def test_the_config_passes_steering_check():
    done = run_steering(
        "check", "-c", FOLDER / "steering.yaml", env={"STEERING_API_TOKEN": SECRET["api-token"]}
    )
    assert (done.returncode, done.stderr) == (0, "")


def test_each_service_and_budget_selects_one_set_of_pods_with_its_ports(objects):
    pods = [found["spec"]["template"] for (kind, _), found in objects.items() if kind == "StatefulSet"]
    for (kind, name), found in objects.items():
        if kind in ("Service", "PodDisruptionBudget"):
            selector = found["spec"]["selector"].get("matchLabels", found["spec"]["selector"])
            (pod,) = (pod for pod in pods if selector.items() <= pod["metadata"]["labels"].items())
            assert pod["metadata"]["labels"]["app.kubernetes.io/component"] == name.removesuffix("-pods")
            offered = {(port["name"], port.get("protocol")) for port in pod["spec"]["containers"][0]["ports"]}
            assert {(p["targetPort"], p.get("protocol")) for p in found["spec"].get("ports", ())} <= offered


def test_only_port_53_is_public_and_it_keeps_client_addresses(objects):
    (public,) = (
        found["spec"] for (kind, _), found in objects.items() if kind == "Service" and "type" in found["spec"]
    )
    assert {(port["port"], port["protocol"]) for port in public["ports"]} == {(53, "UDP"), (53, "TCP")}
    assert public["externalTrafficPolicy"] == "Local"


def test_prometheus_asks_for_names_that_the_services_publish(objects):
    jobs = yaml.safe_load((REPOSITORY / "deploy/prometheus/kubernetes.yml").read_text())["scrape_configs"]
    published = {
        f"_{port['name']}._tcp.{name}.{found['metadata']['namespace']}.svc.cluster.local"
        for (kind, name), found in objects.items()
        if kind == "Service" and found["spec"].get("publishNotReadyAddresses")
        for port in found["spec"]["ports"]
    }
    assert {job["dns_sd_configs"][0]["names"][0] for job in jobs} == published


class Pod:
    """A StatefulSet's first pod. Only what it claims a volume for is writable."""

    def __init__(self, bridge, objects, name):
        workload = objects["StatefulSet", name]["spec"]
        (self._spec,) = workload["template"]["spec"]["containers"]
        self._bridge, self._name = bridge, name
        self.ports = {port["name"]: port["containerPort"] for port in self._spec["ports"]}
        claims = [claim["metadata"]["name"] for claim in workload["volumeClaimTemplates"]]
        sources = {claim: bridge.folder / f"{claim}-{name}" for claim in claims}
        for volume in workload["template"]["spec"].get("volumes", ()):
            sources[volume["name"]] = folder = bridge.folder / f"{volume['name']}-{name}"
            folder.mkdir()
            for file, text in objects["ConfigMap", volume["configMap"]["name"]]["data"].items():
                (folder / file).write_text(text)
        mounts = [
            (sources[m["name"]], m["mountPath"], m["name"] in claims) for m in self._spec["volumeMounts"]
        ]
        image = built() if self._spec["image"].startswith("steering:") else pulled(self._spec["image"])
        environment = {variable["name"]: self._value(variable["valueFrom"]) for variable in self._spec["env"]}
        self._container = Container(bridge, name, image._replace(volumes=()), mounts, environment)
        self._command = [*self._spec.get("command", image.entrypoint), *self._spec.get("args", ())]

    def _value(self, source):
        return SECRET[source["secretKeyRef"]["key"]] if "secretKeyRef" in source else f"{self._name}-0"

    def start(self):
        self._container.start(self._command)
        wait_for(lambda: self.passes("readinessProbe"), f"{self._name} to be ready")

    def stop(self):
        self._container.process.stop()

    def passes(self, probe):
        match self._spec[probe]:
            case {"httpGet": {"path": path, "port": port}}:
                return self._bridge.get(self._name, self.ports[port], path)[0] == 200
            case {"exec": {"command": command}}:
                return self._container.passes(command)


@pytest.mark.slow
def test_pods_become_ready_and_a_node_restarts_from_its_volume_without_redis(objects, tmp_path, spawn):
    addresses = {"redis": "198.18.0.2", "controller": "198.18.0.3", "dns": "198.18.0.4"}
    bridge = Bridge(tmp_path, spawn, "198.18.0.1", 24, addresses)
    redis, controller, node = (Pod(bridge, objects, name) for name in addresses)
    for pod in (redis, controller, node):
        pod.start()

    def berlin_gets_london():
        question = ["+subnet=198.51.100.0/24", "video.cdn.example.com"]
        answer = bridge.dig("dns", node.ports["dns-udp"], *question)
        return answer and all(32 <= int(address.removeprefix("192.0.2.")) < 48 for address in answer)

    assert not berlin_gets_london()
    drain = ["/v1/caches/fra-1/drain", "--request", "PUT", "--oauth2-bearer", SECRET["api-token"]]
    assert bridge.get("controller", controller.ports["api"], *drain)[0] == 200
    wait_for(berlin_gets_london, "the drain to reach the node")

    redis.stop()
    wait_for(lambda: not controller.passes("readinessProbe"), "the controller to miss Redis")
    node.stop()
    wait_for(lambda: not node.passes("livenessProbe"), "the node to end")
    node.start()
    assert berlin_gets_london()
    for pod in (controller, node):
        assert pod.passes("startupProbe")
        assert pod.passes("livenessProbe")
