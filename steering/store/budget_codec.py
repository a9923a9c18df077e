"""The stored form of `Budgets`, which is part of a plan's conditions."""

from array import array
from typing import Any

from steering.model.budgets import Budget, Budgets, History, Meter, Tally
from steering.model.contracts import Account
from steering.store.pages import Pages

_TALLIES = ("tally", "last", "left")


def write_budgets(budgets: Budgets, pages: Pages) -> Any:
    """The long arrays change only as a sample or a slot closes, so they go into pages."""

    def figures(values: "array[float]") -> Any:
        return [pages.put_array(values), len(values)]

    def write(budget: Budget) -> Any:
        meter = budget.meter._asdict()
        for key in _TALLIES:
            meter[key] = meter[key] and [*meter[key][:-1], figures(array("d", meter[key].peaks))]
        history = [figures(budget.history.slots), *budget.history[1:]]
        return budget._asdict() | {"meter": meter, "history": history}

    accounts = [[account, write(budget)] for account, budget in budgets.accounts.items()]
    return vars(budgets) | {"accounts": accounts}


def read_budgets(data: Any, pages: Pages) -> Budgets:
    def figures(stored: Any) -> "array[float]":
        pages.fetch(stored[0])
        return pages.get_array(stored[0], array("d"), stored[1])

    def read(budget: Any) -> Budget:
        meter = _with_tuples(budget["meter"])
        for key in _TALLIES:
            meter[key] = meter[key] and Tally._make((*meter[key][:-1], tuple(figures(meter[key][-1]))))
        slots, open_slot, sums = budget["history"]
        history = History(figures(slots), open_slot, tuple(sums))
        return Budget(**_with_tuples(budget) | {"meter": Meter(**meter), "history": history})

    accounts = {Account(*account): read(budget) for account, budget in data["accounts"]}
    return Budgets(**_with_tuples(data) | {"accounts": accounts})


def _with_tuples(fields: Any) -> Any:
    return {key: tuple(value) if isinstance(value, list) else value for key, value in fields.items()}
