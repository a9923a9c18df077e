"""Turns a gdnsd folder into a config that answers as gdnsd did. It follows the manual pages of gdnsd 3.

Start with `migrate` in `folder`, which takes these steps:

1. `vscf` reads gdnsd's config language, and `options` its `options`.
2. `zones` rewrites each zone file, and finds its DYNA and DYNC records.
3. `resources` turns the resource of each into a tree of failovers, with the help of `services` and `maps`.
4. `groups` divides the clients so that all maps treat those of one group alike.
5. `fleet` names the domains, sites and caches, and writes each domain's order in the shortest way.
6. `layout` writes the YAML.

What cannot be carried over goes into `Notes`, with its file and line. A mistake raises a `ConfigError`.
"""
