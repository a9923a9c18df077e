"""Corrections for load that the demand estimate cannot explain. `controller.demand.estimator` calls them.

`reserves` keeps room free on caches that get more than was planned. `unruly` finds domains whose clients do
not spread over an answer's addresses. `unlisted` handles load under unknown host names.
"""
