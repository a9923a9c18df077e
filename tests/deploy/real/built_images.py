"""Both targets of the Dockerfile, built by buildah and run by it in a chroot."""

import json
import re
import resource
import shutil
import ssl
import subprocess
from pathlib import Path

import pytest
import yaml

from tests.deploy.hosts import REPOSITORY, run
from tests.support.machine import wait_for
from tests.support.needs import need_program
from tests.support.site import VIDEO, small_config

pytestmark = pytest.mark.timeout(3600)

BASE = re.search(r"^FROM (\S+)", (REPOSITORY / "Dockerfile").read_text(), re.M)[1]
# Buildah would raise these limits to a million, which a machine that is itself confined does not allow.
LIMITS = {"nofile": resource.RLIMIT_NOFILE, "nproc": resource.RLIMIT_NPROC}
ULIMITS = [f"--ulimit={name}={(n := resource.getrlimit(kind)[1])}:{n}" for name, kind in LIMITS.items()]


class Buildah:
    """With a store of its own, so that the machine's images are neither used nor changed."""

    def __init__(self, folder):
        program = need_program("buildah", "buildah")
        store = [f"--root={folder / 'store'}", f"--runroot={folder / 'run'}"]
        store += ["--storage-driver=overlay", "--storage-opt=overlay.skip_mount_home=true"]
        self.words = ["env", "BUILDAH_ISOLATION=chroot", program, *store]
        self._policy = folder / "policy.json"
        local_only = {"containers-storage": {"": [{"type": "insecureAcceptAnything"}]}}
        self._policy.write_text(json.dumps({"default": [{"type": "reject"}], "transports": local_only}))

    def __call__(self, command, *words):
        policy = [f"--signature-policy={self._policy}"] if command in ("build", "commit", "from") else []
        done = subprocess.run([*self.words, command, *policy, *words], capture_output=True, text=True)
        assert done.returncode == 0, done.stdout[-3000:] + done.stderr[-3000:]
        return done.stdout.strip()


def make_base(buildah):
    """Debian with its own Python 3.11 stands in for the base image, so no image registry is needed."""
    container = buildah("from", "scratch")
    root = Path(buildah("mount", container))
    packages = "--include=ca-certificates,python3-dev,python3-venv,python-is-python3"
    debootstrap = need_program("debootstrap", "debootstrap")
    subprocess.run([debootstrap, "--variant=minbase", packages, "bookworm", root], check=True)
    # Behind a package mirror, pip needs the authorities that this machine trusts.
    shutil.copy(ssl.get_default_verify_paths().cafile, root / "etc/pip.pem")
    (root / "etc/pip.conf").write_text("[global]\ncert = /etc/pip.pem\n")
    buildah("config", "--env=PATH=/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin", container)
    buildah("commit", "--rm", container, BASE)


@pytest.fixture(scope="module")
def buildah(tmp_path_factory):
    folder = tmp_path_factory.mktemp("buildah")
    buildah = Buildah(folder)
    try:
        make_base(buildah)
        build = ["build", "--pull=never", "--format=docker", "--layers", *ULIMITS]
        buildah(*build, "--tag=steering", REPOSITORY)
        buildah(*build, "--tag=edge", "--target=edge", REPOSITORY)
        yield buildah
    finally:
        buildah("rm", "--all")
        shutil.rmtree(folder)


class Container:
    """It runs as the image's user, with the image's variables and working folder."""

    def __init__(self, buildah, host, image, config):
        self.image = json.loads(buildah("inspect", "--type=image", image))["Docker"]["config"]
        name = buildah("from", "--pull=never", *ULIMITS, image)
        # Not a mount, which the end of one command would take away from the others.
        buildah("copy", "--chmod=755", name, config, "/etc/steering")
        self.words = [*host, *buildah.words, "run", name, "--"]

    def run(self, *command):
        return run(*self.words, *command)

    def is_healthy(self):
        kind, *check = self.image["Healthcheck"]["Test"]
        assert kind == "CMD"
        return subprocess.run([*self.words, *check], capture_output=True).returncode == 0


def test_one_image_gives_steered_answers_and_the_other_reports_to_it(buildah, host, spawn, tmp_path):
    config = small_config(domains={VIDEO: {"origin": ["127.0.0.2"], "ttl": 1}})
    config["caches"]["fra-1"]["addresses"] = ["127.0.0.1"]
    (tmp_path / "config").mkdir()
    (tmp_path / "config/steering.yaml").write_text(yaml.safe_dump(config))
    # As in docker-compose.yml, so that nginx can listen on port 80 without root.
    run(*host, "sh", "-c", "echo 80 >/proc/sys/net/ipv4/ip_unprivileged_port_start")
    main, edge = (Container(buildah, host, image, tmp_path / "config") for image in ("steering", "edge"))

    def berlin_gets():
        question = ["@127.0.0.1", "-p", "5300", "+short", "+subnet=198.51.100.0/24", VIDEO]
        return run(*host, need_program("dig", "bind9-dnsutils"), *question).split()

    assert main.run("id", "-u") == edge.run("id", "-u") == "10001\n"
    assert not main.is_healthy()
    spawn(*main.words, *main.image["Entrypoint"], *main.image["Cmd"])
    wait_for(main.is_healthy, "the health check")
    wait_for(lambda: berlin_gets() == ["127.0.0.1"], "the nearest cache", ignoring=AssertionError)

    assert not edge.is_healthy()
    edge.run("steering", "edge", "nginx-config", "fra-1", "--dir", "nginx")
    spawn(*edge.words, "nginx", "-p", "/var/lib/steering/nginx", "-c", "nginx.conf", "-g", "daemon off;")
    spawn(*edge.words, *edge.image["Entrypoint"], "edge", "--nginx", "nginx", "--interval", "1s")
    wait_for(edge.is_healthy, "the cache's health check")
    status = ["steering", "status", "--json"]
    wait_for(lambda: json.loads(main.run(*status))["caches"]["fra-1"]["reported"], "the cache's report")

    main.run("steering", "drain", "fra-1")
    wait_for(lambda: berlin_gets() and "127.0.0.1" not in berlin_gets(), "the drain")
