"""The authoritative DNS server.

The weighing of answers is done ahead of the queries. A node's main process turns the config and each plan
into a *table*, and its worker processes answer from that table. Each part below imports only those above it:

- `protocol` reads queries, looks names up in zones and writes replies, with no I/O.
- `table` builds the table.
- `responder` answers any packet from a table, in Python. It is the reference.
- `compiled` answers the common queries with the same bytes, in Cython, and leaves the rest to `responder`.
- `node` has the sockets and the processes.

A *steered* name is one whose addresses come from the plan, and so depend on the client's group. The records
from the config and the zone files are *static*.

Start with `Responder.respond`, which takes one query through every step.
"""
