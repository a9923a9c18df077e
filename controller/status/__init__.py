"""What operators are shown of the running service: each cache's status, explanations, advice and metrics."""
