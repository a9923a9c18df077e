"""All that knows nginx: its config, the catalog in its terms, and reloading it.

Start with the head of `template.conf`, which explains the *entrances*, the *store* and the *fetcher*. In this
package, "the store" is that nginx server, and not Redis.

`cache_config` fills in the templates to make `nginx.conf`, once. `catalog_config` writes `catalog.conf` for
each new catalog. `folder` holds both files, and runs nginx to test and reload them.
"""
