"""From the caches' reports to the demand that a plan is made for, with no I/O. Start at `estimator`.

A cache reports only the part of a flow that reached it, and clients follow a new plan late. The model is:

    a cache's load = Σ over flows of demand × exposure

Kalman filters solve that for demand, report by report. The terms are:

    reading     One cache's latest reports, summed over its instances.
    exposure    The part of a flow that clients sent to a cache during a report's window.
    lag         How long it takes until all clients follow a new plan. It is not known.
    hypothesis  One of ten assumptions about the lag. Each has its own exposures and estimates, so many arrays
                have a row for each. `lags.blend` averages the rows by how well each has predicted.
    turning     The part of a flow that a plan moved so lately that resolvers may or may not have followed.
    pair        A cache and a flow that was sent to it.
    named       Load that a report gives for one flow, by group and domain.
    pool        Load that a report gives only as a sum, for one domain or for the whole cache.

Data passes through the modules in this order:

1. `readings` turns reports into arrays, with flows numbered by `flow_index`.
2. `sent_load` works out exposures from the published plans, under each hypothesis of `lags`.
3. `evidence` matches the reported load with those exposures, as pairs.
4. `load_model` updates demand: with `filters` for named load, and with `pools` for the rest.
5. `overflow` estimates the flows that no cache sees.
6. `estimator` corrects for what is still unexplained, and returns the `Conditions`. `excess` keeps room free
   on caches that get more than was planned, `ignored_weights` finds the domains whose clients do not spread
   over an answer, and `unlisted` handles load under unknown host names.

Beside that, `ipv6_shares` learns how much of each group comes over IPv6, with the help of `unlisted_ipv6`.

Each part has a `renumber`, by which it keeps what it knows when caches, groups or domains come and go.
"""

from controller.demand.estimator import DemandEstimator

__all__ = ["DemandEstimator"]
