"""From demand to a plan, with no I/O. Start at `planner.make_plan`, and then read `problem.Problem`.

docs/guide.md defines group, flow, unit, split and plan. This package adds these terms:

    place       A cache or the origin. Places are numbered, with the origin after the caches.
    arc         A flow and one place that may serve it. A policy decides how many units each arc gets.
    tick        The integer unit of load in a `Problem`, small enough for rounding not to matter.
    limit       The most load that a plan may give a cache.
    demotion    How much worse an arc is than its group's first choice under `prefer`.
    bundle      Flows that have the same arcs, which the solver treats as one to keep its graph small.
    parcel      Tiny flows that are planned as if they were one flow, in large networks.
    fixed list  One list of addresses that delivers a split exactly, so every answer can be the same.
    list room   How many times a place can appear in one such list, usually its number of addresses.
    deviation   How far a single DNS answer is from a split that no fixed list delivers. It costs a *variance
                penalty*, which is scaled by the flow's *variance weight*: its size beside its caches, 0 to 1.

Data passes through the modules in this order:

1. `problem_builder` makes a `Problem`, with `parcels`, `reach`, `limits`, `uplinks` and `fixed_lists`. In a
   fleet that mixes IP versions, `by_family` has first made two flows of each.
2. One of the `policies` puts units on arcs. The default, `greedy`, takes its costs from `objective`, makes a
   first allocation with `marginal_value`, and improves it with `repair`. That uses `best_moves` (a
   `min_cost_flow`) for all flows, and `even_splits` with `large_flows` for the large ones.
3. `planner` turns the units into splits, and `plan_assembly` adds the flows without demand, to make a plan.

`patch` mends the last plan without a policy. `measures` and `candidates` describe a finished plan. "The
papers" are the two on consistent allocation that docs/results.md cites.
"""
