"""Active checks, which find a dead cache within seconds. `controller.health` judges their results."""

from controller.health.checks.schedule import ActiveChecks

__all__ = ["ActiveChecks"]
