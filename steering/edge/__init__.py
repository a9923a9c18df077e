"""The agent that runs beside a cache."""
