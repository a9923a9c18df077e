# The NSEC records of a signed reply, as `protocol/dnssec.py` makes them.

cdef enum:
    NSEC = 47
    MAX_PROOFS = 4  # A longer chain of wildcards is left to Python.
    MAX_WINDOWS = 4  # Of 256 types each. So is a name with types in more.

# The owners of the NSEC records that a reply needs, each once. `asked` counts repeats too.
cdef struct Proofs:
    const Entry *entries[MAX_PROOFS]
    uint8_t names[MAX_PROOFS][MAX_NAME]
    int count, asked
    Bytes denied_name

cdef packed struct Nsec:
    RecordSet head
    uint8_t data[2 + MAX_NAME + 34 * MAX_WINDOWS]


cdef inline bint is_in_chain(const Entry *entry) noexcept nogil:
    return entry.set_count or entry.domain != NOT_STEERED


cdef inline bint is_cut(const Entry *entry) noexcept nogil:
    return entry.key_size > 0 and set_of(entry, NS) != NULL


cdef void add_proof(Writer *writer, Proofs *proofs, Bytes name) noexcept nogil:
    """As `SignedZone._covering`."""
    cdef uint8_t buffer[MAX_KEY + 1]
    cdef uint8_t found[MAX_NAME]
    cdef Bytes key = bytes_at(buffer, make_key(name, writer.zone.apex, buffer) + 1)
    cdef const Entry *entry
    cdef Match match
    cdef int index
    buffer[key.size - 1] = 0
    while True:
        entry = neighbour(writer.zone, key, True)
        find(writer.zone, name_of(writer.zone, entry, found), True, &match)
        if is_in_chain(match.entry):
            break
        key = key_in(entry)
    proofs.asked += 1
    for index in range(proofs.count):
        if proofs.entries[index] == match.entry:
            return
    if proofs.count == MAX_PROOFS:
        writer.gives_up = True
        return
    proofs.entries[proofs.count] = match.entry
    proofs.count += 1


cdef uint8_t *put_following(const Zone *zone, const Entry *entry, uint8_t *out) noexcept nogil:
    cdef uint8_t bound[MAX_KEY + 1]
    cdef int size
    cdef bint hides_all_below = set_of(entry, DNAME) != NULL or is_cut(entry)
    while entry.key_size or not hides_all_below:
        size = put(bound, key_in(entry)) - bound + (not hides_all_below)
        bound[size - 1] = hides_all_below
        entry, hides_all_below = neighbour(zone, bytes_at(bound, size), False), False
        if not entry:
            break
        if is_in_chain(entry):
            return out + name_of(zone, entry, out).size
    return put(out, zone.apex)


cdef inline void flip(uint8_t *window, int type_, bint on) noexcept nogil:
    cdef uint8_t bit = 0x80 >> type_ % 8
    window[2 + type_ % 256 // 8] = window[2 + type_ % 256 // 8] & ~bit | bit * on


cdef uint8_t *end_window(uint8_t *window) noexcept nogil:
    window[1] = 32
    while not window[1 + window[1]]:
        window[1] -= 1
    return window + 2 + window[1]


cdef uint8_t *put_types(const Entry *entry, int denied, uint8_t *window) noexcept nogil:
    """The bitmap, for a denial of a type or else with -1. Returns its end, or NULL."""
    cdef const RecordSet *records = first_set(entry)
    cdef bint delegates = is_cut(entry)
    cdef int windows = 1
    memset(window, 0, 34)
    if entry.domain != NOT_STEERED and not delegates:
        flip(window, A, denied != A)
        flip(window, AAAA, denied != AAAA)
        flip(window, CNAME, denied < 0 and not entry.set_count)
    flip(window, RRSIG, True)
    flip(window, NSEC, True)
    for _ in range(entry.set_count):
        if not delegates or records.type == NS or records.type == DS:
            if records.type >> 8 != window[0]:
                if windows == MAX_WINDOWS:
                    return NULL
                window, windows = end_window(window), windows + 1
                memset(window, 0, 34)
                window[0] = records.type >> 8
            flip(window, records.type, True)
        records = next_set(records)
    return end_window(window)


cdef void write_proofs(Writer *writer, Proofs *proofs, const Entry *denier, int denied, bint is_personal) noexcept nogil:
    """`denier` is the name that lacks the type `denied`, in an empty answer."""
    cdef const Zone *zone = writer.zone
    cdef const Entry *entry
    cdef Nsec nsec
    cdef Bytes owner
    cdef uint8_t *out
    cdef uint32_t ttl
    cdef int index
    cdef bint stands_in, outlasts
    for index in range(proofs.count):
        entry, ttl = proofs.entries[index], zone.span_ttl
        owner = name_of(zone, entry, proofs.names[index])
        stands_in = entry == denier and is_stand_in(zone, entry)
        outlasts = entry == denier and proofs.asked == 1 and ttl < zone.denial_ttl
        if stands_in:
            owner = proofs.denied_name
        if (stands_in or outlasts) and owner.size + 2 <= MAX_NAME:
            out, ttl = put(put16(nsec.data + 2, 0x0100), owner), zone.denial_ttl if outlasts else ttl
        else:
            out = put_following(zone, entry, nsec.data + 2)
        out = put_types(entry, denied if entry == denier else -1, out)
        if not out:
            writer.gives_up = True
            return
        nsec.head.type, nsec.head.count, nsec.head.size = NSEC, 1, out - nsec.data
        put16(nsec.data, nsec.head.size - 2)
        write_signed_set(writer, owner, owner, &nsec.head, 0 if entry == denier and is_personal else ttl)
