"""The simulator: scenarios that drive the production planner and estimator, and compare policies.

A *scenario* is one `steering simulate` command. Its *cases* are the values of the setting that it varies,
such as the load. A *run* is one case with one policy and one seed. Start with `scenario`, and then
`comparison`.

Most scenarios use one of two engines. `replay` sends single requests through model caches, and tells the
planner the true demand. `world` models load second by second, and the controller has to estimate it.
"""
