"""The routes for purges, as an operator, a pipeline and an agent use them."""

import subprocess
from concurrent.futures import ThreadPoolExecutor

import pytest

from controller.purging.urls import doubts
from steering.model.topology import Domain, Topology
from tests.support.processes import STEERING
from tests.support.site import VIDEO


def post(site, *urls, **fields):
    return site.api.post("/v1/purges", json={"urls": urls, **fields})


def to_do(site, cache, **params):
    return site.get(f"/v1/caches/{cache}/purges", **params)


@pytest.mark.parametrize(
    ("written", "matched"),
    [
        (f"HTTPS://{VIDEO.upper()}.:8443/A?b=%c3%a9#c", f"{VIDEO}/A?b=%C3%A9"),
        (f"{VIDEO}/a b/é", f"{VIDEO}/a%20b/%C3%A9"),
        (f"http://{VIDEO}?a", f"{VIDEO}/?a"),
        ("x.live.cdn.example.com//a/../b", "x.live.cdn.example.com//a/../b"),
    ],
)
def test_a_url_is_matched_in_one_spelling(site, written, matched):
    assert post(site, written, written).json()["urls"] == [matched]


@pytest.mark.parametrize(
    ("urls", "fields", "complaint"),
    [
        ([f"{VIDEO}/a", "other.example.org/a"], {}, "other.example.org is neither a steered name"),
        (["/a.mp4"], {}, "must be a URL such as"),
        ([f"ftp://{VIDEO}/a"], {}, "must be a URL such as"),
        ([f"{VIDEO}/a\r\nHost: b"], {}, "holds a control character"),
        ([f"{VIDEO}/a#b"], {"prefix": True}, "a prefix cannot hold a #"),
        ([f"{VIDEO}/{'a' * 16_384}"], {}, "at most 16,384 bytes"),
        ([f"{VIDEO}/a"] * 1001, {}, "1000"),
        ([], {}, "urls"),
        ([f"{VIDEO}/a"], {"prefix": "no"}, "prefix"),
    ],
)
def test_a_bad_purge_is_refused_whole_with_its_cause(site, urls, fields, complaint):
    last = post(site, f"{VIDEO}/before").json()["id"]
    refusal = post(site, *urls, **fields)
    assert (refusal.status_code, complaint in refusal.text) == (422, True), refusal.text
    assert to_do(site, "fra-1", done=last)["purges"] == []


def test_a_waiting_agent_is_woken_and_a_cache_has_confirmed_once_all_its_servers_have(site):
    last = post(site, f"{VIDEO}/before").json()["id"]
    site.report("lon-1", instance="a"), site.report("lon-1", instance="b")
    with ThreadPoolExecutor(1) as pool:
        waiting = pool.submit(to_do, site, "lon-1", done=last, instance="a", wait_s=25)
        made = post(site, f"{VIDEO}/a").json()
        assert [(own["id"], own["previous"]) for own in waiting.result(10)["purges"]] == [(made["id"], last)]
    to_do(site, "lon-1", done=made["id"], instance="a")
    to_do(site, "lon-1", done=last, instance="b", trouble="disk \x1b[0m")
    done = site.run("purge", "--id", made["id"], "--wait", "--timeout", "0.1s")
    assert done.returncode == 1
    assert "lon-1 has not confirmed: b: disk \\x1b[0m." in done.stdout
    assert "mil-1 has not confirmed: its agent has never connected" in done.stdout
    to_do(site, "lon-1", done=made["id"], instance="b")
    assert site.get(f"/v1/purges/{made['id']}")["confirmed"] == ["lon-1"]
    assert "purges are kept for 7 days" in site.api.get("/v1/purges/1").text


def test_a_purge_that_may_take_less_than_was_meant_says_so():
    names = {"a.example": VIDEO, "b.example": VIDEO, "c.example": "other.example"}
    topology = Topology({name: Domain(name) for name in (VIDEO, "other.example")}, {}, aliases=names)
    assert list(doubts(["a.example/x", "b.example/x"], topology)) == []
    star, others = doubts(["a.example/img/*"], topology)
    assert "--prefix" in star and others.endswith("those of b.example are not purged")


def test_a_deploy_that_has_changed_no_file_succeeds(site):
    command = [*STEERING, "purge", "--wait", "-", "-c", site.path]
    done = subprocess.run(command, input="\n", capture_output=True, text=True)
    assert (done.returncode, "nothing was purged" in done.stderr) == (0, True)
