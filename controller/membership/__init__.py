"""The fleet beyond the config file: caches that join and leave, and addresses that are looked up.

A *member* is a cache that was added through the API. Members and look-ups are kept as orders in the ledger
(`steering.model.ledger`), and `roster` applies them to the file's config.
"""
