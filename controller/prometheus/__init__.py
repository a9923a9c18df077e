"""Reports made from the answers of a Prometheus server, for caches that run no agent.

`poller` runs a `survey` at intervals, which asks through `client` and has `labels` make the reports.
"""
