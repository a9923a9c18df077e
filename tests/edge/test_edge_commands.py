"""What `steering edge` and `steering edge nginx-config` make of their options."""

import getpass
import os
import pwd
import subprocess
import tempfile
from pathlib import Path

import pytest
import yaml
from typer.testing import CliRunner

from benchmarks.real_caches.http_servers import Origin, content_of
from benchmarks.real_caches.nginx_fleet import DOMAIN, ORIGIN_ADDRESS, Fleet, fetch
from steering.cli import edge as command
from steering.edge.nginx.folder import find_nginx
from steering.model.errors import SteeringError
from tests.edge.certificate_authority import Authority, options_for
from tests.support.machine import wait_for
from tests.support.needs import has_slices, need_program


def run(*arguments):
    return CliRunner().invoke(command.edge, list(map(str, arguments)), catch_exceptions=False)


def write_config(folder, *options, user=True, name="edge-0", **sections):
    fleet = Fleet(folder, 2, **sections)
    fleet.config_path.write_text(yaml.safe_dump(fleet.config))
    ports = ["--port", fleet.port, "--origin-port", fleet.port]
    owner = ["--user", getpass.getuser()] if user and os.geteuid() == 0 else []
    fleet.output = run(
        "nginx-config", name, "-c", fleet.config_path, "--dir", folder / "my cache", *ports, *owner, *options
    ).output
    return fleet


@pytest.mark.parametrize(
    ("origin", "options", "message"),
    [
        (None, [], "has no origin to fetch from; give it one, or use --origin"),
        (None, ["--origin", DOMAIN], "is itself steered"),
        (None, ["--origin", "127.0.0.11"], "is a cache's address"),
        (None, ["--origin", "x; include /etc/passwd"], "--origin: must be an address or a host name"),
        (ORIGIN_ADDRESS, ["--user", "a; b"], "--user: must be a user's name"),
        (ORIGIN_ADDRESS, ["--bind", "everywhere"], "--bind: 'everywhere' does not appear to be"),
        (ORIGIN_ADDRESS, ["--bind", "fe80::1%a;b"], "--bind: .* scope"),
        (ORIGIN_ADDRESS, ["--origin-name", "a; b"], "--origin-name: must be a host name"),
        (ORIGIN_ADDRESS, ["--origin-ca", __file__], "--origin-ca: .* must hold certificates"),
        (ORIGIN_ADDRESS, ["--tls-port", "8443"], "--tls-port: needs --certificate"),
        (ORIGIN_ADDRESS, ["--certificate", "a.pem"], "need one of each, got 1 and 0"),
        (ORIGIN_ADDRESS, ["--certificate", "a.pem", "--key", "a.key"], "a.pem: cannot read it"),
    ],
)
def test_a_config_that_could_not_work_is_not_written(tmp_path, origin, options, message):
    with pytest.raises(SteeringError, match=message):
        write_config(tmp_path, *options, domains={DOMAIN: {"origin": [origin]} if origin else {}})
    assert not (tmp_path / "my cache").exists()


def test_certificates_that_nginx_could_not_use_are_refused(tmp_path):
    ca = Authority(tmp_path / "ca")
    good, other = ca.issue("good", DOMAIN), ca.issue("other", DOMAIN)
    for options, message in [
        (options_for((good[0], other[1])), "must be a certificate and its key"),
        (options_for(ca.issue("$host", DOMAIN)), r"no file name with a \$"),
        (options_for(ca.issue("a\nb", DOMAIN)), "or a control character"),
        ([*options_for(good), "--tls-port", 80, "--port", 80], "--tls-port: 80 is --port"),
    ]:
        with pytest.raises(SteeringError, match=message):
            write_config(tmp_path, *options)
    assert not (tmp_path / "my cache").exists()


def test_the_operator_is_told_what_https_leaves_uncovered(tmp_path):
    domains = {DOMAIN: {"origin": [ORIGIN_ADDRESS], "aliases": ["www.example.org"]}}
    pair = Authority(tmp_path / "ca").issue("wildcard", "*.cdn.example.com")
    output = write_config(tmp_path, *options_for(pair), domains=domains).output
    assert "no certificate names www.example.org." in output
    assert "goes to the origin in the clear" in output


def test_port_443_of_an_origin_means_tls(tmp_path):
    write_config(tmp_path, "--origin-port", 443)
    assert "proxy_pass https://$steering_origin" in (tmp_path / "my cache/nginx.conf").read_text()


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"slice": 1024}, "slice: must be from 64KiB to 1GiB"),
        ({"slice": "1 meg"}, "slice: must be a size"),
        ({"uncached": ["api"]}, "must be the start of a path"),
        ({"uncached": ["/a\nb"]}, "must be the start of a path"),
        ({"uncached": ["/api/*"]}, "no wildcard"),
        ({"uncached": ["/" + "é" * 250]}, "at most 500 bytes"),
    ],
)
def test_a_slice_or_prefix_that_could_not_work_is_refused(tmp_path, keys, message):
    with pytest.raises(SteeringError, match=message):
        write_config(tmp_path, domains={DOMAIN: {"origin": [ORIGIN_ADDRESS], **keys}})


def test_a_misspelt_cache_gets_a_suggestion(tmp_path):
    with pytest.raises(SteeringError, match=r"did you mean edge-1\?"):
        write_config(tmp_path, name="egde-1")


def test_an_edited_config_is_replaced_only_by_force(tmp_path):
    assert "nginx -p '" in write_config(tmp_path).output
    config = tmp_path / "my cache/nginx.conf"
    config.write_text("mine")
    with pytest.raises(SteeringError, match="--force replaces it"):
        write_config(tmp_path)
    assert config.read_text() == "mine"
    write_config(tmp_path, "--force")
    assert "proxy_cache_lock on" in config.read_text()


def test_a_config_for_all_addresses_and_a_named_origin_passes_the_check_of_nginx(tmp_path):
    need_program("nginx", "nginx")
    write_config(tmp_path, "--bind", "0.0.0.0", "--bind", "::", "--origin", "localhost", domains={DOMAIN: {}})
    check = subprocess.run(
        [find_nginx(), "-p", tmp_path / "my cache", "-c", "nginx.conf", "-tq", "-e", "stderr"],
        capture_output=True,
    )
    assert (check.returncode, check.stderr) == (0, b"")


def test_root_is_told_of_a_folder_that_the_workers_cannot_enter(tmp_path, monkeypatch):
    monkeypatch.setattr(os, "geteuid", lambda: 0)
    tmp_path.chmod(0o700)
    with pytest.raises(SteeringError, match="may not enter it"):
        write_config(tmp_path, user=False)


@pytest.mark.parametrize("ordinary", [False, True], ids=["as whoever runs the tests", "as an ordinary user"])
def test_the_config_runs_unchanged(spawn, ordinary):
    need_program("nginx", "nginx")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        folder.chmod(0o755)
        fleet, become = write_config(folder, user=False, peers=False), []
        if ordinary and os.geteuid() == 0:
            nobody = pwd.getpwnam("nobody")
            for path in folder.rglob("*"):
                os.chown(path, nobody.pw_uid, nobody.pw_gid)
            become = ["setpriv", f"--reuid={nobody.pw_uid}", f"--regid={nobody.pw_gid}", "--clear-groups"]
        # conda-forge's nginx would give its workers the group nobody, which Debian does not have.
        own = "daemon off;" + "user nobody nogroup;" * (os.geteuid() == 0 and not become and not has_slices())
        nginx = spawn(*become, find_nginx(), "-p", folder / "my cache", "-c", "nginx.conf", "-g", own)
        with Origin(ORIGIN_ADDRESS, fleet.port):
            wait_for(lambda: fetch("127.0.0.10", fleet.port, "/a").body == content_of("/a"), ignoring=OSError)
            assert fetch("127.0.0.10", fleet.port, "/a").getheader("X-Cache") == "HIT"
        nginx.stop()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--cache", ""], "needs --nginx DIR, or else both"),
        (["--nginx", "."], "`steering edge nginx-config` writes it"),
        (["--interval", "soon"], "--interval: must be a duration such as"),
        (["--reload-interval", "1ms"], "--reload-interval: must be from 100ms to 1h"),
        (["--prefetch-rate", "nan"], "--prefetch-rate: must be 0, or from"),
        (["--probe", "127.0.0.1"], "--probe: must be an address and a port"),
        (["--api", "ftp://127.0.0.1"], "--api: must be a URL"),
        (["--api", "https://127.0.0.1:1", "--ca", "none.pem"], "none.pem: cannot read certificates"),
        ([], "name the controller with --api URL or -c FILE"),
    ],
)
def test_the_agent_refuses_bad_options_by_name(tmp_path, monkeypatch, options, message):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(SteeringError, match=message):
        run("--cache", "a", "--log", "access.log", *options)
