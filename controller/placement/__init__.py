"""Which objects each cooperating cache keeps, with no I/O. Start at `catalogs.make_catalogs`.

    catalog        What one cache is to keep, and which peer to ask for what.
    neighbourhood  A cache and its live peers.
    local part     The storage for a cache's own most requested objects.
    shared part    The storage for objects that are chosen to serve the neighbourhood as a whole.
    region         Clients that can all be served from the same caches.

`popularity` turns reports into request rates. `split` sizes the two parts of each cache's storage, which has
nothing to do with a flow's split. `catalogs` fills the local parts, has `best_response` fill the shared ones,
and writes the catalogs.
"""
