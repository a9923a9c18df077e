"""Logs a lasting fault when it starts, changes and ends, and not at every try."""

import logging


class FaultLog:
    def __init__(self, log: logging.Logger, all_clear: str) -> None:
        self._log, self._all_clear = log, all_clear
        self._fault: str | None = None

    def note(self, fault: str | None) -> None:
        """Record the result of a try: what went wrong, or None if it worked."""
        if fault and fault != self._fault:
            self._log.warning("%s", fault)
        elif self._fault and not fault:
            self._log.info("%s", self._all_clear)
        self._fault = fault
