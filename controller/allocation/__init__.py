"""From demand to a plan. Start reading at `planner`."""
