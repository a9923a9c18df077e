"""The web console: its files, and the summaries that it is drawn from."""
