"""VictoriaMetrics with its defaults, under which it answers as of 30 s ago."""

import time

import httpx
import pytest

from tests.support.machine import free_port, wait_for
from tests.support.needs import need_program


@pytest.mark.slow
def test_its_newest_samples_are_read(check_live, spawn, tmp_path):
    address, program = f"127.0.0.1:{free_port()}", need_program("victoria-metrics", "victoria-metrics")
    spawn(program, f"-httpListenAddr={address}", f"-storageDataPath={tmp_path / 'data'}")
    with httpx.Client(base_url=f"http://{address}", trust_env=False) as client:
        wait_for(lambda: client.get("/health").is_success, "VictoriaMetrics", ignoring=httpx.HTTPError)
        now = int(time.time())
        lines = (f'requests_total{{cache="fra-1"}} {400 * n} {(now - 120 + n) * 1000}\n' for n in range(180))
        client.post("/api/v1/import/prometheus", content="".join(lines)).raise_for_status()
        wait_for(
            lambda: client.get("/api/v1/query", params={"query": "requests_total"}).json()["data"]["result"]
        )
    printed = check_live(url=f"http://{address}", load="sum by (cache) (rate(requests_total[20s]))")
    found = printed["live"]["prometheus"]["fra-1"]
    assert (found["load"], found["age_s"]) == (pytest.approx(400), pytest.approx(1, abs=1))
