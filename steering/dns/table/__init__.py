"""Turns the config and a plan into the table that workers answer from.

A `Table` (see `contents`, and start there) has two halves, since plans change far more often than zones.

The *setup* holds the zones and the settings. `worker_setup` builds it.

The *answers* hold the steered records of every flow. `builder` makes them from each plan:

1. `local_plan` fits the plan to this node's config.
2. `weights` turns a flow's split into *choices*: lists of *targets* (addresses or host names), each with a
   probability. A query gets one of the lists, at random.
3. `answers` holds the choices in flat arrays, and picks from them.
"""
