"""The simulator: scenarios that drive the production planner and estimator, and compare policies."""
