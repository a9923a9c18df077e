"""From the caches' reports to the demand that a plan is made for."""

from controller.demand.estimator import DemandEstimator

__all__ = ["DemandEstimator"]
