"""All that knows nginx: its config, the catalog in its terms, and reloading it."""
