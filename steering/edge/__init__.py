"""The agent that runs beside a cache. Start with `steering/cli/edge.py`, which wires it up.

It is a few loops, each on its own thread, which `agent` runs:

- Reporting. `log_follower` reads the access log, `access_log` parses its fields, and `tally` counts them. At
  the end of each *window*, which is one reporting interval, `reporter` has `report_body` make a report, and
  sends it through `api_client`.
- Catalogs. A *catalog* is the controller's list of the objects that a cache should keep, and of the peers
  that hold others. `applier` fetches it and installs it in nginx, and `prefetch` then loads the objects.
- Purges. `purger` follows the controller's log of them, and one of the `purge_targets` carries them out.
- `reloader` reloads nginx when a certificate or an origin's address changes.

Any cache that can write the log can report, and have purges passed on to it. The rest needs nginx, through
the package `nginx`.
"""
