"""The config file's sections of settings, with their defaults and limits."""
