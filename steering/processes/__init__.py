"""Plumbing for child processes: starting them, sharing memory with them, and running functions in them."""
