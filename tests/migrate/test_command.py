"""`steering migrate gdnsd`, and the manual's page from a gdnsd folder to the switch and back."""

import json
import re
import socket
from functools import partial

import pytest

from steering.migrate.folder import migrate
from steering.model.errors import SteeringError
from tests.manual.pages import from_manual
from tests.migrate.gdnsd import HEAD, ZONE, start_gdnsd, write_folder
from tests.support.machine import wait_for
from tests.support.needs import need_program
from tests.support.processes import run_steering
from tests.system.test_as_installed import ROOT, Terminal, shell_blocks

PAGE = ROOT / "docs/gdnsd.md"
PLUGINS = "plugins => { multifo => { www => [192.0.2.1] } }"


def files_in(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.mark.slow
def test_the_manual_goes_from_a_gdnsd_folder_to_the_switch_and_back(tmp_path, spawn):
    shown = partial(from_manual, PAGE.name)
    folder = write_folder(tmp_path / "gdnsd", shown("plugins =>"), shown("www 300"))
    port, terminal = re.search(r":(\d+),", (folder / "config").read_text())[1], Terminal(tmp_path, spawn)
    del terminal.env["STEERING_DNS_LISTEN"]
    terminal.env["PATH"] += ":/usr/sbin"
    need_program("gdnsdctl", "gdnsd")
    start_gdnsd(spawn, folder, int(port))

    def local(lines):
        return re.sub(r"(?<=[: ])53\b", port, lines).replace("/etc/gdnsd", str(folder))

    def start(lines, awaited):
        lines = local(lines).replace("5300", str(terminal.ports["5300"])).splitlines()
        terminal.run("\n".join(lines[:-1]))
        return terminal.start(["bash", "-c", f"exec env {lines[-1]}"], awaited)

    move, compare, trial, ask, switch, back, *_ = (b for b in shell_blocks(PAGE) if "systemctl" not in b)
    assert "1 steered name" in terminal.run(local(move))
    written = re.sub(r"(?m)^#.*\n", "", (tmp_path / "cdn/steering.yaml").read_text())
    assert shown("# steering.yaml").split("\nzones:")[1] == written.split("\nzones:")[1]
    assert "are the same" in terminal.run(local(compare))

    service = start(trial, "following plan")
    assert terminal.run(ask).splitlines()[0] == "192.0.2.20"
    service.stop()

    service = start(switch, "ready")
    assert "are the same" in terminal.run(local(compare))
    service.stop()
    start(back, "DNS listeners started")
    wait_for(lambda: "are the same" in terminal.run(local(compare)))


def test_what_is_left_out_is_listed_with_its_line_and_nothing_is_contacted(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as watched:
        config = f"""service_types => {{ script => {{ plugin => extmon, cmd => [/bin/touch, {tmp_path}/ran] }}
            port => {{ plugin => tcp_connect, port => {watched.getsockname()[1]} }} }}
            plugins => {{ reflect => {{}}
              multifo => {{ www => {{ service_types => [script, port], a => 127.0.0.1 }} }} }}"""
        folder = write_folder(tmp_path / "in", config, "www DYNA multifo!www\nme DYNA reflect\n")
        before, run = files_in(folder), run_steering("migrate", "gdnsd", folder, "-o", tmp_path / "out")
        watched.setblocking(False)
        with pytest.raises(BlockingIOError):
            watched.accept()
    assert run.returncode == 0 and files_in(folder) == before and not (tmp_path / "ran").exists()
    assert f"{folder}/config:2: extmon is not carried over" in run.stdout
    assert f"{folder}/zones/{ZONE}:6: reflect is left out" in run.stdout
    assert "Give each cache a `capacity`" in run.stdout


def test_nothing_is_overwritten_without_force(tmp_path):
    folder, out = write_folder(tmp_path / "in", PLUGINS, "www DYNA multifo!www\n"), tmp_path / "out"
    (out / "zones").mkdir(parents=True)
    for name in (f"zones/{ZONE}", "notes"):
        (out / name).write_text("mine")
    before, run = files_in(out), run_steering("migrate", "gdnsd", folder, "-o", out)
    assert run.returncode == 1 and "--force" in run.stderr and files_in(out) == before
    run = run_steering("migrate", "gdnsd", folder, "-o", out, "--force", "--json")
    assert json.loads(run.stdout)["counts"]["steered_names"] == 1
    assert (out / "notes").read_text() == "mine" != (out / "zones" / ZONE).read_text()


@pytest.mark.parametrize(
    ("config", "records", "said"),
    [
        ("plugins => {", "", "config:2: "),
        ("plugins => {\n$include{none}}", "", "config:3: "),
        ("plugins => $include{config}", "", "config:"),
        (PLUGINS.replace("192.0.2.1", "\n192.0.2.x"), "www DYNA multifo!www\n", "config:3: "),
        (PLUGINS, "www DYNA multifo!web\n", f"zones/{ZONE}:5: "),
        (PLUGINS, "www 300/x DYNA multifo!www\n", f"zones/{ZONE}:5: "),
        (PLUGINS, "\nwww A 192.0.2\n", f"zones/{ZONE}:6: "),
        (
            PLUGINS,
            "www DYNA multifo!www\nwww A 192.0.2.1\n",
            f"zones/{ZONE}:5: in the new config, domains.www",
        ),
        (PLUGINS, "$INCLUDE none\n", f"zones/{ZONE}:5: "),
    ],
)
def test_broken_input_gets_its_file_and_line_and_nothing_is_written(tmp_path, config, records, said):
    folder = write_folder(tmp_path / "in", config, records)
    with pytest.raises(SteeringError) as error:
        migrate(folder, tmp_path / "out")
    assert str(error.value).startswith(f"{folder}/{said}")
    assert not (tmp_path / "out").exists()


def test_gdnsds_own_folder_is_no_place_for_the_result(tmp_path):
    folder = write_folder(tmp_path / "in", files={"zones/example.org": HEAD})
    for out in (folder, folder / "zones/new", tmp_path):
        with pytest.raises(SteeringError, match="overlap gdnsd's own files"):
            migrate(folder, out, force=True)
