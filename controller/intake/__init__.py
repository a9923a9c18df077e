"""The one way in for reports, whether a cache has posted them or they were made from Prometheus's samples.

`body` is a report as it comes, with its limits. `resolution` turns its hosts and clients into domains and
groups.
"""
