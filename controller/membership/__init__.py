"""Where caches enter the fleet: from the config file, by joining through the API, and by a look-up.

A *member* is a cache that has joined. Members and look-ups are entries in the last-writer-wins map
(`steering.model.lww_map`). `roster` puts them together with the file's caches, and past that all are alike.
"""
