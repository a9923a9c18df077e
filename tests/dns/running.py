"""A real node in the small world, and the means to give it plans."""

from contextlib import contextmanager

import dns.query

from steering.model.conditions import Conditions
from steering.model.edition import Edition
from steering.model.health import Health
from steering.model.plan_record import PlanRecord
from steering.store.embedded import EmbeddedServer
from steering.store.store import Store
from tests.dns.in_process import ZONE_FILE, compiled_module, make_query, texts, world
from tests.support.machine import wait_for
from tests.support.site import Site


class NodeSite(Site):
    def __init__(self, folder, spawn, path="python", **dns):
        if path == "compiled":
            compiled_module()
        super().__init__(folder, spawn, world(dns={"compiled": path == "compiled"} | dns))
        self.zone_path = folder / "static.zone"
        self.zone_path.write_text(ZONE_FILE)

    def ask(self, name, type_="A", host="127.0.0.1", how=dns.query.udp, **settings):
        return texts(how(make_query(name, type_, **settings), host, port=self.dns_port, timeout=30).answer)

    def metric(self, name):
        return self.metrics(self.metrics_port).get(f"steering_dns_{name}", 0)

    def wait_for_metric(self, name, value):
        wait_for(lambda: self.metric(name) == value, f"{name} to be {value}")

    @contextmanager
    def store(self):
        with EmbeddedServer(self.state_dir):
            yield Store.open(None, self.state_dir)


def publish(store, plan):
    record = PlanRecord(plan.version, plan.epoch, 0, plan.policy, (), 0, 0, 0, 0, 0, None)
    assert store.plans.write(Edition(plan, Conditions(), record), Health(), store.plans.head(), None)
