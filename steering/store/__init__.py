"""All that knows Redis, and the copies in `state_dir` that outlive it.

Start with `store.Store`, through which other packages reach Redis, and `keys`, which lists what is stored.
The parts of a `Store` are `plans`, `reports`, `lww_map` and `challenges`. DNS nodes get plans by `follower`.

On its way in, a value becomes JSON in `codec`, with its long arrays cut into `pages`. `framing` adds the
format version, and compresses it. `writer` then runs a Lua script over the `connection`, or `statefile` saves
it to disk, as it does a controller's `checkpoint`. `embedded` runs a server if none is configured.

- A plan's *head* is its epoch and version. The *epoch* changes when the store has lost its history.
- An *edition* is a published plan, with the conditions that it was made for and its history record.
- The *lease* is the right to publish, which one controller holds at a time.
- An *entry* is a drain or the like, in a last-writer-wins map: see `steering.model.lww_map`.
"""
