"""Tunes Python's cycle collector for processes that keep large plans."""

import gc


def collect_seldom() -> None:
    """A plan is several containers for each flow, and has no cycles.

    By default the collector would walk all of them again and again while the next plan is built.
    """
    gc.set_threshold(200_000, 10, 10)
