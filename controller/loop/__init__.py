"""The live loop: the clocks, threads and store around the pure decisions. Start at `Controller._tick`.

    tick      One pass of the loop, every 0.1 to 0.25 s.
    lease     The lock in the store that makes one controller the leader, which alone plans.
    view      What this controller last read from the store.
    edition   A published plan, with the conditions that it was made for and its record for the history.
    head      The epoch and version that identify the stored plan.
    ledger    The stored *orders*: drains, revoked tokens, caches that joined, and look-ups.
    roster    The config in force: the file's, plus what the ledger adds to the fleet.
    job       One run of the estimator and the policy, in the planning process.
    trigger   Why a plan was made, such as a drain or the interval.

At each tick, `controller` refreshes its `mirror` of the store, in which `arrivals` times the reports. If it
holds the lease, `leader` then judges health, and starts a job when one is due. `planning_process` sends the
job to the `observer` in the other process, which reads the reports and the `query_rates`, estimates demand
and plans. The leader publishes the result, in `publication`. Its other background work is in `cooperation`
(catalogs) and `discovery` (look-ups).
"""
