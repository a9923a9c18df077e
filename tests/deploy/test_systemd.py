import shlex
import shutil
import subprocess

import pytest
import yaml

from tests.deploy.hosts import PROGRAMS, REPOSITORY, need_namespaces, run, sandbox
from tests.support.needs import need_program
from tests.support.site import VIDEO, small_config

FOLDER = REPOSITORY / "deploy/systemd"
UNITS = sorted(path.name for path in FOLDER.glob("*.service"))


@pytest.fixture
def units(tmp_path):
    """The units, pointed at this installation."""
    shutil.copytree(FOLDER, tmp_path / "units")
    for path in (tmp_path / "units").glob("*.service"):
        path.write_text(path.read_text().replace("/opt/steering/bin", str(PROGRAMS)))
    return tmp_path / "units"


def analyze(*arguments):
    command = [need_program("systemd-analyze", "systemd"), *arguments]
    return subprocess.run(command, capture_output=True, text=True)


def test_systemd_finds_no_fault_in_the_units(units):
    need_program("nginx", "nginx-light")
    done = analyze("verify", *(units / name for name in UNITS))
    # A setting that it does not know is only a warning.
    assert (done.returncode, [line for line in done.stderr.splitlines() if "steering" in line]) == (0, [])


@pytest.mark.parametrize("name", UNITS)
def test_systemd_rates_the_exposure_at_2_of_10_or_less(units, name):
    done = analyze("security", "--offline=true", "--threshold=20", units / name)
    assert done.returncode == 0, done.stdout + done.stderr


def settings(path):
    return dict(line.split("=", 1) for line in path.read_text().splitlines() if "=" in line)


def run_confined(unit, folder, script):
    """Run a shell script with the unit's variables, folders and capabilities, on a network of its own."""
    need_namespaces()
    (folder / "steering.yaml").write_text(yaml.safe_dump(small_config(dns={"listen": ["127.0.0.1:53"]})))
    mounts = [
        (folder / "steering.yaml", "/etc/steering/steering.yaml", False),
        (folder / "state", f"/var/lib/{unit['StateDirectory']}", True),
        (folder / "private", "/tmp", True),
    ]
    confined = sandbox(mounts, dict(pair.split("=") for pair in unit.get("Environment", "").split()))
    for capability in unit.get("AmbientCapabilities", "").split():
        confined += ["--cap-add", capability]
    return run(*confined, "--unshare-net", "/bin/sh", "-c", script)


def once_started(unit, *client):
    """A script that starts the unit's command, and prints the client's first success."""
    return f"""
        {unit["ExecStart"]} &
        until said=$({shlex.join(client)}); do kill -0 $! || exit; sleep 0.1; done
        echo "$said"
    """


@pytest.mark.parametrize("name", ["steering-dns.service", "steering-up.service"])
def test_dns_answers_on_port_53_without_root(units, name, tmp_path):
    unit = settings(units / name)
    # When a later try succeeds, dig prints the errors of the earlier ones along with the answer.
    options = ["+short", "+tries=1", "+subnet=198.51.100.0/24"]
    dig = [need_program("dig", "bind9-dnsutils"), "@127.0.0.1", *options, VIDEO]
    assert set(run_confined(unit, tmp_path, once_started(unit, *dig)).split()) == {"192.0.2.10"}


def test_a_cache_serves_on_port_80_without_root_and_its_agent_may_test_its_config(units, tmp_path):
    cache, agent = settings(units / "steering-cache.service"), settings(units / "steering-edge.service")
    folder = agent["ExecStart"].rpartition("--nginx ")[2]
    write = f"edge nginx-config fra-1 -c /etc/steering/steering.yaml --dir {folder} --bind 127.0.0.1"
    trial = f"{need_program('nginx', 'nginx-light')} -p {folder} -c nginx.conf -t"
    run_confined(agent, tmp_path, f"{PROGRAMS}/steering {write} && {trial}")
    curl = [need_program("curl", "curl"), "--silent", "http://127.0.0.1/.steering/health"]
    assert run_confined(cache, tmp_path, once_started(cache, *curl)) == "ok\n"
