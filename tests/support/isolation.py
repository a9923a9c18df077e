"""Runs a module in network and PID namespaces of its own, from which it can reach nothing else."""

import os
import subprocess
import sys
from pathlib import Path

from tests.support.needs import missing, need_program


def run_isolated(module, folder, packages, check=("true",), right="make namespaces", env=None):
    """`packages` is by program. The command `check` shows whether this user has the `right`."""
    for program, package in packages.items():
        need_program(program, package)
    # The end of a PID namespace is the end of all the daemons that the module has started.
    isolate = [need_program("unshare", "util-linux"), "--net", "--pid", "--kill-child", "--mount-proc"]
    if os.geteuid():
        isolate += ["--map-current-user", "--keep-caps"]
    if subprocess.run([*isolate, *check], capture_output=True).returncode:
        missing(f"needs the right to {right}")
    # A shell as the first process collects the daemons that end.
    walk = ["sh", "-c", '"$@"; exit $?', "sh", sys.executable, "-m", module, folder]
    return subprocess.run(
        [*isolate, *walk], cwd=Path(__file__).parents[2], env=env, capture_output=True, text=True
    )
