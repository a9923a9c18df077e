import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.needs import missing, need_program


@pytest.mark.slow
@pytest.mark.parametrize("check", ["tcp", "http"])
def test_a_cache_joins_by_a_name_in_bind_follows_it_and_keeps_its_addresses_without_it(tmp_path, check):
    isolate = [need_program("unshare", "util-linux"), "--map-root-user", "--net", "--mount"]
    if subprocess.run([*isolate, "true"], capture_output=True).returncode:
        missing("needs the right to make network and mount namespaces")
    programs = need_program("ip", "iproute2"), need_program("named", "bind9")
    command = [*isolate, sys.executable, "-m", "tests.fleet.discovered", tmp_path, *programs, check]
    result = subprocess.run(command, cwd=Path(__file__).parents[2], capture_output=True, text=True)
    logs = "".join(path.read_text()[-3000:] for path in sorted(tmp_path.glob("process-*.log"))[1:])
    assert result.returncode == 0, result.stderr + logs
