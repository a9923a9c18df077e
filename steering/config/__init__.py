"""YAML and tables in, a checked network out."""
