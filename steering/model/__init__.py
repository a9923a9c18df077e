"""Plain data that every part shares. No I/O.

Start with `network` (the fleet), `report` (what caches say of their load) and `plan` (where load is sent).
"""
