"""`steering --install-completion`, in a real bash with a home of its own."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.needs import need_program


@pytest.mark.slow
def test_bash_completes_commands_and_options_after_the_install(tmp_path):
    script = """
        steering --install-completion >&2
        source ~/.bashrc
        completer=$(complete -p steering | grep -o '_steering\\w*')
        tab() { COMP_WORDS=(steering "$@"); COMP_CWORD=$#; $completer steering; echo "${COMPREPLY[@]}"; }
        tab dn
        tab check --sch
        tab edge ngi
    """
    path = f"{Path(sys.executable).parent}:{os.environ['PATH']}"
    done = subprocess.run(
        [need_program("bash", "bash"), "-ec", script],
        env=os.environ | {"HOME": str(tmp_path), "PATH": path},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    commands, options, below = (set(line.split()) for line in done.stdout.splitlines())
    assert (commands, options, below) == ({"dns", "dnssec"}, {"--schema"}, {"nginx-config"})
