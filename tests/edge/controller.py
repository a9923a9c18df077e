"""A controller that does as a test says."""

import json
import time

from benchmarks.real_caches.http_servers import Server


class ScriptedController(Server):
    def __init__(self, *endpoint):
        super().__init__(*endpoint)
        self.reports, self.refused_at = [], []
        self.refusal = self.authorization = None
        self.catalog = lambda: None

    def requests(self):
        return round(sum(report["load"] * report["window_s"] for report in list(self.reports)))

    def answer(self, method, path, headers, body):
        if "/purges?" in path:
            return 404, {}, b"{}"
        self.authorization = headers["Authorization"]
        if refusal := self.refusal:
            self.refused_at.append(time.monotonic())
            return refusal
        if method == "POST":
            self.reports.append(json.loads(body))
            return 200, {}, b'{"ignored_domains": []}'
        catalog = self.catalog()
        return (200, {}, json.dumps(catalog.to_json()).encode()) if catalog else (404, {}, b"{}")
