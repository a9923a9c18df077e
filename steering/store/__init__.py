"""All that knows Redis, and the copies in `state_dir` that outlive it."""
