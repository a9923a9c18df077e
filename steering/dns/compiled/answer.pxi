# One query's whole reply, as `Responder.respond` gives it.

cdef enum:
    NOT_ORDINARY = -1
    LACKS_SIGNATURE = -2
    MAX_TCP_REPLY = 65535
    TC = 0x0200

# One query as it arrived. `draw` is 64 random bits, for the steered records.
cdef struct Asking:
    Bytes packet, source
    uint64_t draw
    uint32_t now
    int port
    bint tcp
    bint cannot_wait  # If a signature is still to be made, the reply is marked truncated.

cdef int COMPILED = counters.COMPILED, TRUNCATED = counters.TRUNCATED
cdef int LIMITED_DROPS = counters.LIMITED_DROPS, LIMITED_SLIPS = counters.LIMITED_SLIPS
# By query type: the index of its counter for NOERROR. Adding the response code gives that code's counter.
cdef int ANSWERED[LISTED_TYPES]
for type_ in range(LISTED_TYPES):
    ANSWERED[type_] = counters.query_counter(type_, 0)


cdef inline int options_size(const Query *query, Bytes nsid) noexcept nogil:
    cdef int size = 4 + query.subnet.size if query.subnet.size else 0
    return size + (4 + FULL_COOKIE if query.cookie.size else 0) + (4 + nsid.size if nsid.size else 0)


cdef uint8_t *put_opt(
    const View *view, const Query *query, int scope, const uint8_t *cookie, Bytes nsid, uint8_t *out
) noexcept nogil:
    out = put16(put(out, bytes_at(query.opt, 3)), view.max_udp_size)
    out = put16(put16(put16(out, 0), get16(query.opt + 7) & 0x8000), options_size(query, nsid))  # DO is echoed.
    if query.subnet.size:
        put(out, bytes_at(query.subnet.data - 4, 4 + query.subnet.size))
        out[7] = scope
        out += 4 + query.subnet.size
    if query.cookie.size:
        out = put(put16(put16(out, 10), FULL_COOKIE), bytes_at(cookie, FULL_COOKIE))
    return put(put16(put16(out, 3), nsid.size), nsid) if nsid.size else out


cdef int answer(const View *view, const Tally *tally, const Asking *asking, uint8_t *message) noexcept nogil:
    """Write the reply and return its size: 0 if rate limiting drops it, or else one of the two codes above."""
    cdef Query query
    if not read_query(asking.packet, &query):
        return NOT_ORDINARY
    cdef Bytes source = unmapped(asking.source), nsid = bytes_at(view.nsid.data, view.nsid.size * query.wants_nsid)
    cdef uint8_t *body = put(message, bytes_at(asking.packet.data, HEADER + query.name_size + 4))
    cdef int room = MAX_TCP_REPLY if asking.tcp else max(512, min(query.udp_size, view.max_udp_size))
    cdef Writer writer
    cdef Lookup lookup
    memset(&writer, 0, <char *>writer.spots - <char *>&writer)
    memset(&lookup, 0, <char *>lookup.visited - <char *>&lookup)
    lookup.proofs.count = lookup.proofs.asked = 0
    writer.message, writer.out, writer.tally, writer.now = message, body, tally, asking.now
    writer.end = message + room - (OPT_HEAD + options_size(&query, nsid) if query.opt else 0)
    resolve(view, &query, source, asking.draw, &writer, &lookup)
    if writer.gives_up:
        return NOT_ORDINARY
    if writer.lacks_signature and not (writer.is_full or asking.cannot_wait):
        return LACKS_SIGNATURE

    cdef bint is_empty = writer.is_full or writer.lacks_signature
    cdef uint8_t cookie[FULL_COOKIE]
    cdef bint proven = query.cookie.size and answer_cookie(view, query.cookie, source, asking.now, cookie)
    cdef uint32_t over = 0, flags = lookup.flags | TC * is_empty
    if view.responses_per_second and not (proven or asking.tcp):
        over = excess(view, tally.buckets, source, asking.now)
    if not over:
        tally.counts[ANSWERED[query.type if query.type < LISTED_TYPES else 0] + (flags & 0xF)] += 1
        tally.counts[COMPILED] += 1
        tally.counts[TRUNCATED] += is_empty
        if lookup.steering.wants_addresses:
            __sync_fetch_and_add(&view.flow_counts[lookup.steering.flow], 1)  # Every thread of a worker counts here.
    elif view.slip and over % view.slip == 0:
        tally.counts[LIMITED_SLIPS] += 1
        flags, is_empty, lookup.steering.scope, nsid.size = TC, True, 0, 0
    else:
        tally.counts[LIMITED_DROPS] += 1
        return 0

    put16(message + 2, 0x8000 | flags | get16(message + 2) & 0x0110)  # RD and CD are echoed.
    if is_empty:  # The query's own counts are right.
        writer.out = body
    else:
        put16(put16(message + 6, lookup.answers), lookup.authorities)
        put16(message + 10, writer.records - lookup.answers - lookup.authorities + message[11])
    return (put_opt(view, &query, lookup.steering.scope, cookie, nsid, writer.out) if query.opt else writer.out) - message
