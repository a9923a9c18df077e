# A `Table` as C sees it.

from array import array

LOW_HALF = 0xFFFFFFFFFFFFFFFF

cdef enum:
    MAX_PACKET = 4096
    MAX_LIST = 16
    ANY = 255
    LISTED_TYPES = 512  # No type from here on is treated or counted specially.

cdef struct Ranges:
    # `Ranges` of `model/clients.py`. Each range's first address is left-aligned in 128 bits, and cut into a
    # high and a low word. IPv4 needs no `lows`.
    const uint64_t *highs
    const uint64_t *lows
    const int32_t *groups
    size_t count

# Pointers into the node's shared memory (`node/memory.py`), and `Responder.sign` for a thread that may call it.
cdef struct Tally:
    uint64_t *counts
    uint64_t *buckets
    const void *signatures
    void *sign

# A whole `Table` as plain pointers and numbers, which can be read without the GIL.
cdef struct View:
    const Zone **zones  # A hash table by apex, with linear probing.
    uint32_t zone_mask
    int longest_apex
    Bytes nsid
    Ranges v4, v6
    int default_group, domain_count, max_udp_size
    uint64_t cookie_secret[2]
    uint32_t responses_per_second, slip, ipv4_prefix, ipv6_prefix
    uint64_t multiplier
    const uint64_t *proxies  # Four words each: the halves of the first address, and of the mask.
    int proxy_count
    uint64_t logged_below  # A query is logged if 32 random bits are below this.
    const Bytes *records
    const uint8_t *aliased
    const uint32_t *words
    const uint32_t *starts
    uint64_t *flow_counts


cdef void *keep(list kept, owner) except? NULL:
    kept.append(owner)
    return address_of(owner)


cdef class CompiledTable:
    """Owns a `View` of `table`, and keeps alive what that points to.

    What it has in common with the `previous` one is not converted again.
    """

    cdef View view
    cdef object table
    cdef list for_clients, for_setup, kept

    def __init__(self, table, CompiledTable previous=None):
        setup, answers = table.setup, table.answers
        self.table, self.for_clients, self.for_setup, self.kept = table, [], [], []
        if previous is not None and previous.table.setup is setup:
            self.view, self.for_clients, self.for_setup = previous.view, previous.for_clients, previous.for_setup
        else:
            self.take_settings(setup)
            self.take_zones(setup)
            if previous is not None and previous.table.setup.clients == setup.clients:
                self.view.v4, self.view.v6, self.for_clients = previous.view.v4, previous.view.v6, previous.for_clients
            else:
                self.view.v4, self.view.v6 = self.take_ranges(setup.clients.v4), self.take_ranges(setup.clients.v6)
        cdef Bytes *records = <Bytes *>keep(self.kept, bytearray(len(answers.records) * sizeof(Bytes)))
        for index, record in enumerate(answers.records):
            records[index] = view_of(record)
        self.view.records, self.view.aliased = records, view_of(answers.aliased).data
        self.view.words = <uint32_t *>address_of(answers.words)
        self.view.starts = <uint32_t *>address_of(answers.starts)
        self.view.flow_counts = <uint64_t *>address_of(table.flow_counts)

    cdef take_settings(self, setup):
        cdef View *view = &self.view
        view.default_group, view.domain_count = setup.default_group, setup.domain_count
        view.max_udp_size = min(setup.max_udp_size, MAX_PACKET)
        view.cookie_secret[0] = int.from_bytes(setup.cookie_secret[:8], "little")
        view.cookie_secret[1] = int.from_bytes(setup.cookie_secret[8:], "little")
        view.nsid, view.logged_below = view_of(setup.nsid), round(setup.logged_share * 2.0**32)
        halves = [half for network in setup.proxies for number in network for half in (number >> 64, number & LOW_HALF)]
        view.proxies, view.proxy_count = <uint64_t *>keep(self.for_setup, array("Q", halves)), len(setup.proxies)
        if (limit := setup.rate_limit) is not None:
            view.responses_per_second, view.slip, view.ipv4_prefix, view.ipv6_prefix, view.multiplier = limit

    cdef take_zones(self, setup):
        cdef View *view = &self.view
        cdef uint32_t slot
        zones = setup.authority.namespace.zones
        cdef Zone *zone = <Zone *>keep(self.for_setup, bytearray(len(zones) * sizeof(Zone)))
        view.zone_mask, view.longest_apex = (2 << len(zones).bit_length()) - 1, max(map(len, zones), default=0)
        view.zones = <const Zone **>keep(self.for_setup, bytearray((view.zone_mask + 1) * sizeof(Zone *)))
        for apex, own in zones.items():
            take_zone(zone, own, setup.added[apex], setup.authority.signed.get(apex), self.for_setup)
            slot = hashed(zone.apex, 0) & view.zone_mask
            while view.zones[slot]:
                slot = slot + 1 & view.zone_mask
            view.zones[slot] = zone
            zone += 1

    cdef Ranges take_ranges(self, ranges) except *:
        cdef Ranges result
        result.count, result.lows = len(ranges.starts), NULL
        result.groups = <int32_t *>keep(self.for_clients, array("i", ranges.groups))
        if ranges.bits == 32:
            highs = array("Q", map((1 << 32).__mul__, ranges.starts))
        else:
            highs = array("Q", map((64).__rrshift__, ranges.starts))
            lows = array("Q", map(LOW_HALF.__and__, ranges.starts))
            result.lows = <uint64_t *>keep(self.for_clients, lows)
        result.highs = <uint64_t *>keep(self.for_clients, highs)
        return result


cdef take_zone(Zone *zone, own, added, signing, list kept):
    zone.apex = view_of(own.name)
    for number, table in enumerate([added, own.table]):
        add_index(table)
        view_layer(&zone.layers[number], table)
        zone.layers[number].index = <uint32_t *>keep(kept, table.index)
        zone.layers[number].mask = len(table.index) // 4 - 1
    zone.top = get(zone, bytes_at(b"", 0))
    zone.denial_ttl = outcome.denial_ttl(own.at(own.name))
    if signing is not None:
        zone.span_ttl, zone.key_count = signing.span_ttl, min(len(signing.keys), MAX_ZONE_KEYS)
        for number, key in enumerate(signing.keys[:zone.key_count]):
            zone.keys[number] = SigningKey(
                signatures.key_seed(own.name, key), key.algorithm, int.from_bytes(key.tag), <void *>key
            )


cdef const Zone *zone_of(const View *view, Bytes name) noexcept nogil:
    """The closest zone at or above a name in lower case, or NULL."""
    cdef uint32_t slot
    while name.size > 1:
        if name.size <= view.longest_apex:
            slot = hashed(name, 0) & view.zone_mask
            while view.zones[slot]:
                if same(view.zones[slot].apex, name):
                    return view.zones[slot]
                slot = slot + 1 & view.zone_mask
        name = above(name)
    return NULL
