"""Active checks, which find a dead cache within seconds. `health.verdicts` judges their results."""

from controller.health.checks.schedule import ActiveChecks

__all__ = ["ActiveChecks"]
