"""The control core: every decision of a controller, as one pure function. Start at `step.step`.

It has no clock, socket, thread or file. `controller.loop` drives it in the running service, and
`controller.simulation.control` in simulations and tests.

    view      All that a controller knows: the network in force, and what it last read from the store.
    term      The time for which one controller holds the lease, and so leads. A `State` lasts one term.
    effect    Something that a step asks its runtime to do, such as to publish a plan.
    job       The slow part of a decision: estimating demand and running the policy. A step hands it out as an
              effect, and gets its result as a later input, so that no drain waits for it. See `jobs`.
    patch     The last plan, mended at once for a cache that is gone.
    trigger   Why a plan was made, such as a drain or the interval.
    edition   A published plan, with the conditions that it was made for and its record for the history.
"""
