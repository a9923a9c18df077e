"""Plans for the month's bill.

Each interval, `keeper` meters every contract, and turns its usage and a forecast into a limit or a price.
That is all that the planner sees of it. `pacing` has the rule, and docs/budgets.md explains it.
"""
