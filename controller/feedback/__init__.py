"""The corrections are in `controller.demand`. A released manual names this package, so it still imports."""
