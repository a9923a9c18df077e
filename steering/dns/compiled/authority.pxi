# Looks a question up and writes its records, as `protocol/authority.py` does.

cdef enum:
    NOERROR = 0
    NXDOMAIN = 3
    REFUSED = 5
    AA = 0x0400
    MAX_CHAIN = 16
    MAX_HOSTS = 32  # A record set that names more is left to Python.

# By query type: the response code of one that is never looked up, or 0.
cdef int UNANSWERED[LISTED_TYPES]
for type_ in range(LISTED_TYPES):
    UNANSWERED[type_] = authority.UNANSWERED_TYPES.get(type_, 0)

# A question's way through the zones. The writer points into it, so it lasts as long.
cdef struct Lookup:
    int flags, answers, authorities
    Steering steering
    Bytes visited[MAX_CHAIN]
    uint8_t targets[MAX_CHAIN][MAX_NAME]
    Proofs proofs
    Match match
    uint8_t hosts[MAX_HOSTS][MAX_NAME]


cdef inline Bytes lowered(Bytes name, uint8_t *out) noexcept nogil:
    cdef int index
    for index in range(name.size):
        out[index] = lower(name.data[index])
    return bytes_at(out, name.size)


cdef void write_addresses(Writer *writer, Lookup *lookup, const RecordSet *records, Bytes cut) noexcept nogil:
    """The additional section, for the hosts that some records name. `cut` is a referral's owner, or of size 0.

    First comes the glue, which must fit. Then come the extras, as far as they do.
    """
    cdef int offset = 0 if records.type == NS else 2 if records.type == MX else 6 if records.type == SRV else -1
    if offset < 0 or writer.is_full:
        return
    cdef const uint8_t *at = <const uint8_t *>(records + 1)
    cdef Bytes hosts[MAX_HOSTS]
    cdef const Entry *entries[MAX_HOSTS]
    cdef bint is_glue[MAX_HOSTS]
    cdef uint8_t key[MAX_KEY]
    cdef int count = 0, index, size, turn, type_, written
    cdef Match match
    cdef uint8_t *before
    for _ in range(records.count):
        if count == MAX_HOSTS:
            writer.gives_up = True
            return
        hosts[count] = lowered(bytes_at(at + 2 + offset, get16(at) - offset), lookup.hosts[count])
        at += 2 + get16(at)
        size = make_key(hosts[count], writer.zone.apex, key)
        entries[count] = get(writer.zone, bytes_at(key, size)) if size >= 0 else NULL
        for index in range(count):
            if entries[index] == entries[count]:
                entries[count] = NULL
        if entries[count] and not cut.size:
            find(writer.zone, hosts[count], False, &match)
            entries[count] = entries[count] if match.ending == FOUND else NULL
        if entries[count]:
            is_glue[count] = cut.size and label_starts(hosts[count], cut, key) >= 0
            count += 1
    for turn in range(2):
        for index in range(2 * count):
            records = set_of(entries[index // 2], AAAA if index % 2 else A)
            if records and is_glue[index // 2] != turn and not writer.is_full:
                before, written = writer.out, writer.records
                write_set(writer, hosts[index // 2], records, records.ttl)
                if writer.is_full and turn:
                    writer.out, writer.records, writer.is_full = before, written, False
                    return


cdef void deny(Writer *writer, Lookup *lookup, int type_) noexcept nogil:
    cdef const Zone *zone = writer.zone
    lookup.answers = writer.records
    write_signed_set(writer, zone.apex, zone.apex, set_of(zone.top, SOA), zone.denial_ttl)
    if writer.signs:
        add_proof(writer, &lookup.proofs, lookup.match.owner)
        lookup.proofs.denied_name = lookup.match.owner
        write_proofs(writer, &lookup.proofs, lookup.match.entry, type_, lookup.steering.is_personal)
    lookup.authorities = writer.records - lookup.answers


cdef void refer(Writer *writer, Lookup *lookup) noexcept nogil:
    cdef Bytes cut = lookup.match.owner
    cdef const RecordSet *servers = set_of(lookup.match.entry, NS)
    cdef const RecordSet *digests = set_of(lookup.match.entry, DS)
    lookup.answers = writer.records
    write_set(writer, cut, servers, servers.ttl)
    if writer.signs:
        if not digests:
            add_proof(writer, &lookup.proofs, cut)
        write_proofs(writer, &lookup.proofs, NULL, -1, False)
        if digests:
            write_signed_set(writer, cut, cut, digests, digests.ttl)
    lookup.authorities = writer.records - lookup.answers
    write_addresses(writer, lookup, servers, cut)


cdef void conclude(Writer *writer, Lookup *lookup, const RecordSet *records) noexcept nogil:
    """After an answer that is not empty, which ends in these static records if it is given any."""
    lookup.answers = writer.records
    if writer.signs:
        write_proofs(writer, &lookup.proofs, NULL, -1, False)
        lookup.authorities = writer.records - lookup.answers
    elif records:
        write_addresses(writer, lookup, records, bytes_at(NULL, 0))


cdef const Zone *zone_for(const View *view, const Query *query) noexcept nogil:
    cdef Bytes name = bytes_at(query.name, query.name_size)
    cdef const Zone *zone = zone_of(view, name)
    cdef const Zone *parent = zone_of(view, above(name)) if zone and query.type == DS and zone.apex.size == name.size else NULL
    return parent if parent else zone


cdef void resolve(
    const View *view, const Query *query, Bytes source, uint64_t draw, Writer *writer, Lookup *lookup
) noexcept nogil:
    lookup.flags = UNANSWERED[query.type] if query.type < LISTED_TYPES else 0
    cdef const Zone *zone = zone_for(view, query) if not lookup.flags and query.class_ == 1 else NULL
    if not zone or (zone.key_count and query.type == RRSIG):
        lookup.flags = lookup.flags or REFUSED
        return
    begin_zone(writer, zone, query.name_size)
    writer.signs = zone.key_count > 0 and query.opt != NULL and query.opt[7] >= 0x80
    writer.gives_up |= zone.key_count > 0 and query.type == NSEC
    lookup.flags = AA
    cdef Match *match = &lookup.match
    cdef Bytes name = bytes_at(query.name, query.name_size), owner = bytes_at(NULL, 0)
    cdef const RecordSet *records
    cdef int step, earlier
    for step in range(MAX_CHAIN):
        lookup.visited[step] = name
        find(zone, name, query.type == DS, match)
        if match.ending == REDIRECTED:
            break
        if match.ending == DELEGATED:
            lookup.flags = AA if step else NOERROR
            refer(writer, lookup)
            return
        if writer.signs and not match.is_own and not same(match.owner, name):
            add_proof(writer, &lookup.proofs, name)
        if match.ending == MISSING:
            lookup.flags |= NXDOMAIN
            deny(writer, lookup, query.type)
            return
        if query.type != ANY:
            records = set_of(match.entry, query.type)
        else:  # RFC 8482 §4.1: one record set stands for all
            records = first_set(match.entry) if match.entry.set_count and match.entry.domain == NOT_STEERED else NULL
        if records:
            write_signed_set(writer, owner, match.owner, records, records.ttl)
            conclude(writer, lookup, records)
            return
        if match.entry.domain != NOT_STEERED:
            if steer(view, query, source, match.entry.domain, &lookup.steering):
                write_steered(writer, view, lookup.steering.cell, draw, owner, match.owner)
                conclude(writer, lookup, NULL)
                return
        else:
            records = set_of(match.entry, CNAME)
        if not records:
            deny(writer, lookup, query.type)
            return
        write_signed_set(writer, owner, match.owner, records, records.ttl)
        name = owner = lowered(first_data(records), lookup.targets[step])
        if zone_of(view, name) != zone:
            conclude(writer, lookup, NULL)
            return
        for earlier in range(step + 1):
            writer.gives_up |= same(lookup.visited[earlier], name)
        if writer.gives_up:
            return
    writer.gives_up = True
