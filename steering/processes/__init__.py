"""Plumbing for child processes and threads: supervising them, sharing memory, and running functions."""
