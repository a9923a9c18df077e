"""The README, and the package as users install it."""

import json
import os
import re
import shutil
import site as site_packages
import subprocess
import sys
from pathlib import Path

import pytest

from tests.manual.pages import PAGES, ROOT, blocks
from tests.support.machine import free_port, wait_for
from tests.support.needs import need_program
from tests.support.processes import STEERING

# What make does is done by the time the tests run, and no assertion needs the next plan.
SET_UP = re.compile(r"^(make install|source \.venv/bin/activate|sleep .*)\n", re.MULTILINE)


def shell_blocks(page):
    return [SET_UP.sub("", block) for language, block in blocks(page) if language == "sh"]


class Terminal:
    """Runs lines as they are written, but for the default ports, which may be taken."""

    def __init__(self, folder, spawn):
        need_program("dig", "bind9-dnsutils")
        need_program("curl", "curl")
        self.folder, self.spawn, self.ports = folder, spawn, {"5300": free_port(), "8053": free_port()}
        self.env = {
            "PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}",
            "STEERING_DNS_LISTEN": f"127.0.0.1:{self.ports['5300']}",
            "STEERING_API_LISTEN": f"127.0.0.1:{self.ports['8053']}",
            "NO_PROXY": "127.0.0.1",
        }

    def run(self, lines):
        lines = re.sub(r"\b(5300|8053)\b", lambda port: str(self.ports[port[0]]), lines)
        script = 'curl() { command curl --silent --show-error --fail "$@"; echo; }\n' + lines
        result = subprocess.run(
            ["bash", "-ec", script],
            env=os.environ | self.env,
            cwd=self.folder,
            capture_output=True,
            text=True,
        )
        assert result.returncode == 0, result.stdout + result.stderr
        return result.stdout

    def start(self, command, awaited):
        process = self.spawn(*command, env=self.env, cwd=self.folder)
        wait_for(lambda: awaited in process.log or process.popen.poll() is not None, awaited)
        assert awaited in process.log
        return process


@pytest.fixture
def terminal(tmp_path, spawn):
    return Terminal(tmp_path, spawn)


def test_the_readme_and_the_demo_print_lines_that_work(terminal):
    start, tries, *_ = shell_blocks(PAGES[0])
    assert start == "make demo\n"
    demo = terminal.start([*STEERING, "demo"], "Calm.")
    *addresses, plan = terminal.run(tries).splitlines()
    assert len(set(addresses)) == 16
    assert {flow["group"] for flow in json.loads(plan)["flows"]} == {"berlin"}
    printed = re.findall(r"^  (?:dig|curl) .*$", demo.log, re.MULTILINE)
    assert len(terminal.run("\n".join(printed)).splitlines()) == 16 + 3
    assert demo.stop() == 0


@pytest.mark.slow
def test_the_readme_takes_a_new_user_from_init_to_a_drain(terminal):
    *_, start, tries = shell_blocks(PAGES[0])
    terminal.run(start.removesuffix("steering up\n"))
    terminal.start([*STEERING, "up"], "ready")
    # The first plan follows "ready" sooner than a user can type, but not always sooner than a script runs.
    wait_for(lambda: terminal.run("curl http://127.0.0.1:8053/readyz"), "a plan", ignoring=AssertionError)
    output = terminal.run(tries)
    assert re.search(r"fra-1 +up .* 420 +93%", output)
    assert "fra-1 is drained" in output
    reply = terminal.run(shell_blocks(ROOT / "docs" / "reporting.md")[0])
    assert json.loads(reply)["ignored_domains"] == ["other.example.org"]


@pytest.mark.slow
@pytest.mark.parametrize("source", ["wheel", "git"])
def test_the_package_installed_elsewhere_runs_the_demo(terminal, tmp_path, source):
    """Our package is built and installed for real. Its dependencies are borrowed, to stay off the network."""

    def run(*command, **options):
        subprocess.run(list(map(str, command)), check=True, cwd=tmp_path / "copy", **options)

    ignored = shutil.ignore_patterns(
        ".*", "*.so", "*.egg-info", "__pycache__", "build", "state", "tests", "docs"
    )
    shutil.copytree(ROOT, tmp_path / "copy", ignore=ignored)
    home = tmp_path / "elsewhere"
    run(sys.executable, "-m", "venv", "--without-pip", home)
    (next(home.glob("lib/*/site-packages")) / "borrowed.pth").write_text(site_packages.getsitepackages()[0])
    pip, offline = (
        [home / "bin/python", "-m", "pip", "-q"],
        ["--no-deps", "--no-build-isolation", "--no-index"],
    )
    if source == "wheel":
        # This one is built as on a machine without a compiler.
        run(*pip, "wheel", *offline, "--wheel-dir", tmp_path, ".", env=os.environ | {"CC": "false"})
        package = next(tmp_path.glob("steering-*.whl"))
    else:
        git = [need_program("git", "git"), "-c", "user.name=test", "-c", "user.email=test@example.com"]
        for words in (["init", "-q"], ["add", "."], ["commit", "-q", "--no-gpg-sign", "-m", "test"]):
            run(*git, *words)
        package = f"git+file://{tmp_path / 'copy'}"
    run(*pip, "install", *offline, "--ignore-installed", package)
    shutil.rmtree(tmp_path / "copy")

    assert str(home) in terminal.run(f"{home}/bin/python -c 'import controller; print(controller.__file__)'")
    terminal.start([home / "bin/steering", "demo"], "Calm.")
    assert len(terminal.run(shell_blocks(PAGES[0])[1]).splitlines()) == 16 + 1
    assert "<title>" in terminal.run("curl http://127.0.0.1:8053/")
