"""A running DNS node: one main process that prepares tables, and worker processes that answer from them.

In these modules, "the node" is the main process. Start with `Node.run` in `main`, and then read `worker`.

A plan comes from the store through `link`. `main` builds its answers, and keeps the setup current. `pool`
sends the answers to each `worker` as `messages`, and the setup as a `shared_setup`.

A query arrives through `udp` or `tcp`, on a socket that `sockets` opened. Unless the compiled path answers
it, `reception` passes it to the responder, or to `update_handler` if it is an ACME update.

Workers count in shared `memory`, which `metrics` reads and `probes` serves over HTTP. They send sampled
queries to `query_log`.
"""
