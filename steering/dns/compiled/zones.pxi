# The zones as C sees them, and the search for a name in one, as in `model/namespace.py`.

cdef enum:
    MAX_ZONE_KEYS = 3

cdef enum Ending:  # As `Match.kind`.
    FOUND, MISSING, DELEGATED, REDIRECTED

# A `ZoneTable`. Its index is a hash table with linear probing, under half full, of offsets into `data`.
cdef struct Layer:
    const uint8_t *data
    const uint32_t *starts
    const uint32_t *index
    uint32_t count, mask

cdef struct SigningKey:
    uint64_t seed
    int algorithm, tag
    void *key  # The `ZoneKey`.

cdef struct Zone:
    Bytes apex
    Layer layers[2]  # What was added, and the file's table.
    const Entry *top
    uint32_t denial_ttl, span_ttl
    int key_count
    SigningKey keys[MAX_ZONE_KEYS]

cdef struct Match:
    Ending ending
    const Entry *entry  # NULL if missing.
    Bytes owner
    bint is_own  # Whether the owner is not a wildcard that stands in.
    uint8_t wildcard[MAX_NAME]


cdef inline uint64_t hashed(Bytes content, uint64_t seed) noexcept nogil:
    """The loop of `signatures.mixed`."""
    cdef uint64_t word, state = seed ^ content.size
    cdef int at = 0
    while at < content.size:
        if at + 8 <= content.size:
            memcpy(&word, content.data + at, 8)
        else:
            word = 0
            memcpy(&word, content.data + at, content.size - at)
        state = (state ^ word) * 0x9E3779B97F4A7C15ULL
        state ^= state >> 32
        at += 8
    return state


cdef inline bint same(Bytes one, Bytes other) noexcept nogil:
    return one.size == other.size and not memcmp(one.data, other.data, one.size)


cdef inline const Entry *entry_at(const Layer *layer, uint32_t number) noexcept nogil:
    return <const Entry *>(layer.data + layer.starts[number])


cdef void view_layer(Layer *layer, table) except *:
    layer.data, layer.count = <uint8_t *>address_of(table.data), len(table)
    layer.starts = <const uint32_t *>layer.data + 1


def add_index(table):
    """Give a `ZoneTable` its index, unless it has one."""
    cdef Layer layer
    cdef uint32_t number, slot, mask
    cdef uint32_t *slots
    if len(table.index):
        return
    view_layer(&layer, table)
    index = bytearray(4 << (2 * len(table)).bit_length())
    slots, mask = <uint32_t *>address_of(index), len(index) // 4 - 1
    with nogil:
        for number in range(layer.count):
            slot = hashed(key_in(entry_at(&layer, number)), 0) & mask
            while slots[slot]:
                slot = slot + 1 & mask
            slots[slot] = layer.starts[number]
    table.index = memoryview(index)


cdef const Entry *get(const Zone *zone, Bytes key) noexcept nogil:
    cdef uint32_t first = hashed(key, 0), slot
    cdef const Layer *layer
    cdef const Entry *entry
    cdef int number
    for number in range(2):
        layer = &zone.layers[number]
        slot = first & layer.mask
        while layer.index[slot]:
            entry = <const Entry *>(layer.data + layer.index[slot])
            if same(key_in(entry), key):
                return entry
            slot = slot + 1 & layer.mask
    return NULL


cdef inline const RecordSet *first_set(const Entry *entry) noexcept nogil:
    return <const RecordSet *>(key_in(entry).data + entry.key_size)


cdef inline const RecordSet *next_set(const RecordSet *records) noexcept nogil:
    return <const RecordSet *>(<const uint8_t *>(records + 1) + records.size)


cdef inline const RecordSet *set_of(const Entry *entry, int type_) noexcept nogil:
    cdef const RecordSet *records = first_set(entry)
    for _ in range(entry.set_count):
        if records.type >= type_:
            return records if records.type == type_ else NULL
        records = next_set(records)
    return NULL


cdef inline bint is_stand_in(const Zone *zone, const Entry *entry) noexcept nogil:
    """See `Zone.below_stand_ins`."""
    cdef const Layer *added = &zone.layers[0]
    return (
        added.count > 0 and entry_at(added, 0) <= entry <= entry_at(added, added.count - 1)
        and entry.key_size > 4 and not memcmp(key_in(entry).data + entry.key_size - 4, <char *>b"\0\1\1\0", 4)
    )


cdef void find(const Zone *zone, Bytes name, bint parent_side, Match *match) noexcept nogil:
    """As `namespace.find`, for a name in the zone."""
    cdef uint8_t starts[128]
    cdef uint8_t key[MAX_KEY + 2]
    cdef uint8_t *end = key
    cdef uint8_t *longer
    cdef int left = label_starts(name, zone.apex, starts)
    cdef const Entry *entry
    cdef bint is_top
    match.ending, match.entry, match.is_own = FOUND, zone.top, True
    match.owner = bytes_at(name.data + name.size - zone.apex.size, zone.apex.size)
    while left > 0:
        if set_of(match.entry, DNAME):
            match.ending = REDIRECTED
            return
        left -= 1
        longer = put_key_label(end, name.data + starts[left])
        entry = get(zone, bytes_at(key, longer - key))
        if not entry:
            is_top = match.entry == zone.top
            match.entry = get(zone, bytes_at(key, put_key_label(end, b"\1*") - key))
            if not match.entry and not is_top:
                entry = get(zone, bytes_at(key, put_key_label(end, b"\1\0") - key))
                if entry and is_stand_in(zone, entry):
                    match.entry, match.owner = entry, name
                    if name.size > 16 and not memcmp(name.data, <char *>b"\x0f_acme-challenge", 16):
                        match.ending = REDIRECTED  # Like a DNAME, a challenge there is left to Python.
                    return
            match.ending, match.is_own = FOUND if match.entry else MISSING, False
            match.owner = bytes_at(match.wildcard, put(put16(match.wildcard, 0x012A), match.owner) - match.wildcard)
            return
        match.entry, match.owner, end = entry, bytes_at(name.data + starts[left], name.size - starts[left]), longer
        if set_of(entry, NS) != NULL and (left > 0 or not parent_side):
            match.ending = DELEGATED
            return


cdef inline int compare_keys(Bytes one, Bytes other) noexcept nogil:
    return memcmp(one.data, other.data, min(one.size, other.size)) or one.size - other.size


cdef const Entry *neighbour(const Zone *zone, Bytes key, bint before) noexcept nogil:
    """One of `Zone.neighbours`, or NULL."""
    cdef const Entry *best = NULL
    cdef const Entry *entry
    cdef const Layer *layer
    cdef uint32_t low, high, middle
    cdef int number
    for number in range(2):
        layer = &zone.layers[number]
        low, high = 0, layer.count
        while low < high:
            middle = (low + high) // 2
            if compare_keys(key_in(entry_at(layer, middle)), key) < 0:
                low = middle + 1
            else:
                high = middle
        if low > 0 if before else low < layer.count:
            entry = entry_at(layer, low - before)
            if not best or compare_keys(key_in(entry), key_in(best)) * (1 if before else -1) > 0:
                best = entry
    return best


cdef Bytes name_of(const Zone *zone, const Entry *entry, uint8_t *name) noexcept nogil:
    cdef const uint8_t *key = key_in(entry).data
    cdef uint8_t *out = name
    cdef uint8_t *length
    cdef int end = entry.key_size, start, at
    while end:
        start = end - 1
        while start and key[start - 1]:
            start -= 1
        length, out, at = out, out + 1, start
        while key[at]:
            out[0] = key[at + 1] - 1 if key[at] == 1 else key[at]
            out, at = out + 1, at + 1 + (key[at] == 1)
        length[0], end = out - length - 1, start
    return bytes_at(name, put(out, zone.apex) - name)
