"""Stands in for a container engine: namespaces made by the test, with this machine's programs in them."""

import os
import subprocess
import sys
from pathlib import Path

from tests.support.machine import wait_for
from tests.support.needs import missing, need_program

REPOSITORY = Path(__file__).parents[2]
PROGRAMS = Path(sys.executable).parent
UNSHARED = ["unshare", "--user", "--map-root-user", "--net"]
HOLD = ["sh", "-c", "echo held; exec sleep 600"]


def need_namespaces():
    for name, package in (("unshare", "util-linux"), ("ip", "iproute2"), ("bwrap", "bubblewrap")):
        need_program(name, package)
    trial = [*UNSHARED, "bwrap", "--unshare-all", "--ro-bind", "/", "/", "--proc", "/proc", "true"]
    if (done := subprocess.run(trial, capture_output=True, text=True)).returncode:
        missing(f"needs user namespaces: {done.stderr.strip()}")


def run(*command, **options):
    """The output of a command that must succeed."""
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, timeout=120, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def run_offline(*command):
    """Some checkers would otherwise ask a server: kubectl, whichever cluster the user is logged in to."""
    need_namespaces()
    return run(*UNSHARED, *command)


def _enter(holder):
    wait_for(lambda: "held" in holder.log, "a namespace")
    return ["nsenter", f"--target={holder.pid}", "--user", "--net", "--preserve-credentials"]


class Bridge:
    """A network with no way out. `addresses` has each host's, by name."""

    def __init__(self, folder, spawn, gateway, prefix_length, addresses):
        need_namespaces()
        need_program("curl", "curl")
        need_program("redis-server", "redis-server")
        self.folder, self.spawn, self.addresses = folder, spawn, addresses
        self._prefix_length = prefix_length
        self.enter = _enter(spawn(*UNSHARED, *HOLD))
        self._ip(
            self.enter, "link add name hub up type bridge", f"address add {gateway}/{prefix_length} dev hub"
        )
        names = "".join(f"{address} {name}\n" for name, address in addresses.items())
        (folder / "hosts").write_text(f"127.0.0.1 localhost\n{names}")

    def attach(self, name):
        """Make a host, and return the words that run a command on it."""
        holder = self.spawn(*self.enter, "unshare", "--net", *HOLD)
        enter = _enter(holder)
        link = f"link add name to{holder.pid} up master hub type veth peer name eth0 netns {holder.pid}"
        self._ip(self.enter, link)
        address = f"address add {self.addresses[name]}/{self._prefix_length} dev eth0"
        self._ip(enter, address, "link set lo up", "link set eth0 up")
        return enter

    def get(self, name, port, path, *options):
        """The status and the body; status 0 if nothing answers."""
        url = f"http://{self.addresses[name]}:{port}{path}"
        curl = ["curl", "-q", "--silent", "--noproxy", "*", "--max-time", "10", "--write-out", "%{http_code}"]
        page = subprocess.run([*self.enter, *curl, *options, url], capture_output=True, text=True).stdout
        return int(page[-3:]), page[:-3]

    def dig(self, name, port, *question):
        server = [f"@{self.addresses[name]}", "-p", port]
        return run(*self.enter, need_program("dig", "bind9-dnsutils"), "+short", *server, *question).split()

    @staticmethod
    def _ip(enter, *lines):
        run(*enter, need_program("ip", "iproute2"), "-batch", "-", input="\n".join(lines) + "\n")


def sandbox(mounts, environment, workdir="/"):
    """The words that run a command without root or capabilities, able to write only to some of `mounts`.

    Those are (source, target, writable).
    """
    system = ["/usr", "/bin", "/sbin", "/lib", "/lib64", "/sys", "/etc/passwd", "/etc/group"]
    words = ["bwrap", "--unshare-user", "--uid", "10001", "--gid", "10001", "--cap-drop", "ALL"]
    words += ["--unshare-pid", "--die-with-parent", "--proc", "/proc", "--dev-bind", "/dev", "/dev"]
    for source, target, writable in mounts:
        if writable:
            source.mkdir(parents=True, exist_ok=True)
        words += ["--bind" if writable else "--ro-bind", source, target]
    # Last, because the checkout may lie under one of the mounts, such as /tmp.
    for path in (*system, sys.base_prefix, sys.prefix, REPOSITORY):
        words += ["--ro-bind-try", path, path]
    words += ["--remount-ro", "/", "--chdir", workdir, "--clearenv"]
    return words + [word for pair in environment.items() for word in ("--setenv", *pair)]


class Container:
    """A host on the bridge, with an image's environment and some mounts."""

    def __init__(self, bridge, name, image, mounts, environment):
        self._bridge, self.enter = bridge, bridge.attach(name)
        own = [(bridge.folder / "hosts", "/etc/hosts", False)]
        for volume in set(image.volumes) - {target for _, target, _ in mounts}:
            own.append((bridge.folder / f"unnamed-{name}" / volume.lstrip("/"), volume, True))
        path = os.pathsep.join([str(PROGRAMS), "/usr/sbin", "/usr/bin", "/bin"])
        environment = image.environment | environment | {"PATH": path}
        self._words = [*self.enter, *sandbox([*own, *mounts], environment, image.workdir)]

    def start(self, command):
        self.process = self._bridge.spawn(*self._words, *command)

    def run(self, *command):
        return run(*self._words, *command)

    def passes(self, check):
        assert self.process.popen.poll() is None, self.process.log
        return subprocess.run(list(map(str, [*self._words, *check])), capture_output=True).returncode == 0
