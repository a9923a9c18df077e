"""A real Prometheus on loopback."""

import subprocess
import time

import yaml

from tests.support.machine import free_port, wait_for
from tests.support.needs import need_program


def write_history(folder, series):
    """`series` gives each one's value as a function of the seconds from now, or None for no sample.

    There is a sample every second, from two minutes ago until ten minutes ahead. So queries find fresh
    samples at once, where a new Prometheus would take seconds to start scraping.
    """
    now = int(time.time())
    lines = [
        f"{name} {value} {now + second}\n"
        for name, value_at in series.items()
        for second in range(-120, 600)
        if (value := value_at(second)) is not None
    ]
    (folder / "history.txt").write_text("".join(lines) + "# EOF\n")
    command = [need_program("promtool", "prometheus"), "tsdb", "create-blocks-from", "openmetrics"]
    subprocess.run([*command, "history.txt", "data"], cwd=folder, check=True, capture_output=True)


class Server:
    def __init__(self, folder, spawn, jobs=(), web=None):
        self.address = f"127.0.0.1:{free_port()}"
        self.url = f"http://{self.address}"
        (folder / "prometheus.yml").write_text(yaml.safe_dump({"scrape_configs": list(jobs)}))
        (folder / "web.yml").write_text(yaml.safe_dump(web or {}))
        options = ["--config.file=prometheus.yml", "--web.config.file=web.yml", "--storage.tsdb.path=data"]
        program = need_program("prometheus", "prometheus")
        self.process = spawn(program, *options, f"--web.listen-address={self.address}", cwd=folder)
        wait_for(lambda: "ready to receive web requests" in self.process.log, "Prometheus")
