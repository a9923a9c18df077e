"""The runtime around `controller.core`: it owns the clock, Redis, the lease, processes and the disk.

Start at `Controller._tick`. It refreshes the `mirror` of the store, takes or renews the lease, calls the
core's `step`, and carries out the effects. Jobs go to the `planning_process`, and catalogs to `cooperation`.
`discovery` looks up the caches' addresses. None of these makes a tick wait.
"""
