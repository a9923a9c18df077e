"""The rolling upgrade of docs/operations.md, from the released code: nodes first, then controllers."""

import re
import threading
from collections import Counter
from contextlib import contextmanager

import pytest

from tests.promises.release import COMMITS, demand, extract, report_until_planned
from tests.support.machine import wait_for
from tests.support.servers import Server
from tests.support.site import NOT_YET, VIDEO, small_config

pytestmark = pytest.mark.slow

HAMBURG = "198.18.4.0"


class Resolver:
    """Asks every node that is in service, all the time, and notes each answer that leads nowhere."""

    def __init__(self, nodes):
        self.clients, self.answered, self.failures = ["dublin"], 0, []
        self._nodes, self._asking, self._done = list(nodes), threading.Lock(), threading.Event()
        self._thread = threading.Thread(target=self._run)

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._done.set()
        self._thread.join()

    @contextmanager
    def sparing(self, node):
        with self._asking:
            self._nodes.remove(node)
        yield
        with self._asking:
            self._nodes.append(node)

    def _run(self):
        for turn in range(20_000):
            clients = self.clients
            with self._asking:
                for node in self._nodes:
                    self._ask(node, clients[turn % len(clients)])
            if self._done.wait(0.02):
                return

    def _ask(self, node, client):
        try:
            answer = node.answer(client)
        except NOT_YET as error:
            self.failures.append(error)
        else:
            self.answered += 1
            if not answer or answer.keys() - {*node.config["caches"], "origin"}:
                self.failures.append(answer)


@pytest.mark.parametrize("commit", COMMITS)
def test_nodes_and_then_controllers_are_upgraded_one_at_a_time_with_no_failed_answer(
    make_site, spawn, tmp_path, commit
):
    released = extract(tmp_path / "release", commit)
    settings = {
        "redis": Server(tmp_path / "redis", spawn).start().url,
        "groups": small_config()["groups"]
        | {"hamburg": {"networks": [f"{HAMBURG}/24"], "location": [53.55, 10]}},
        # The lease lasts one interval, and must outlast a stall of the machine.
        "allocation": {"interval": "2s"},
        "health": {"report_timeout": "1h", "slow_start": "1ms"},
        "dns": {"compiled": False},
    }
    old, *nodes = (make_site(released, **settings) for _ in range(3))
    new = make_site(**settings)
    old_controller = old.start("controller")
    running = {node: node.start("dns") for node in nodes}
    processes = [old_controller, *running.values()]

    def planned():
        return Counter(demand(old.get("/v1/plan")))

    def drain(site, method, expected):
        site.api.request(method, "/v1/caches/mil-1/drain").raise_for_status()
        wait_for(lambda: all(("mil-1" in node.answer("rome")) == expected for node in nodes), "the nodes")

    def upgrade(node):
        with resolver.sparing(node):
            before = node.answer("rome")
            assert running[node].stop() == 0
            node.env = {}
            processes.append(node.start("dns"))
            assert node.answer("rome") == before

    with Resolver(nodes) as resolver:
        # An old and a new node side by side follow the old controller, and then two new ones.
        drain(old, "PUT", expected=False)
        upgrade(nodes[0])
        drain(old, "DELETE", expected=True)
        upgrade(nodes[1])
        drain(old, "PUT", expected=False)

        # Only the new nodes' query counts can tell it whose load a bare total is.
        resolver.clients = [HAMBURG] * 9 + ["berlin"]
        old.wait_for_plans(4)

        def split_by_counts():
            old.report("fra-1", 500)
            now = planned()
            return now["hamburg"] > 3 * now["berlin"] > 0

        wait_for(split_by_counts, "demand that follows the query counts")

        # The old leader plans from reports that a new controller has stored.
        processes.append(new.start("controller"))
        report_until_planned(new, old, {**planned(), "dublin": 1100})
        assert (old.metrics()["steering_leader"], new.metrics()["steering_leader"]) == (1, 0)
        before, epoch = old.splits(), old.get("/v1/plan")["epoch"]
        assert len(before["dublin", VIDEO][0]) > 1
        assert new.splits() == before

        # The new one takes over, and moves nothing.
        assert old_controller.stop() == 0
        wait_for(lambda: new.metrics()["steering_leader"], "the takeover")
        new.wait_for_plans(2)
        assert (new.splits(), new.get("/v1/plan")["epoch"]) == (before, epoch)
        assert new.states()["mil-1"] == "drained"

        # The last controller returns upgraded, with the state_dir that the release wrote.
        old.env = {}
        processes.append(old.start("controller"))
        assert (old.splits(), old.get("/v1/plan")["epoch"]) == (before, epoch)
        drain(old, "DELETE", expected=True)

    assert resolver.failures == []
    assert resolver.answered > 100
    assert list(tmp_path.rglob("*.refused")) == []
    for process in processes:
        assert not re.search(r"^\S+ error |Traceback", process.log, re.MULTILINE), process.log
