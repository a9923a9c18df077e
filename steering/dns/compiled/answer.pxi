# Copies a prepared reply, and adds what depends on the client. Anything doubtful is left to the responder.

cdef enum:
    NOT_ORDINARY = -1
    MAX_TCP_REPLY = 65535
    A = 1
    CNAME = 5
    AAAA = 28
    ANY = 255
    NOWHERE = 0
    NO_FAMILY = 1  # Both as in `table/answers.py`.
    TC = 0x0200

# Pointers into the node's shared memory (`node/memory.py`).
cdef struct Tally:
    uint64_t *counts
    uint64_t *buckets
    const Signed *signatures

# One query as it arrived. `draw` is 64 random bits, for `pick`.
cdef struct Asking:
    Bytes packet, source
    uint64_t draw
    uint32_t now
    int port
    bint tcp

cdef int COMPILED = counters.COMPILED, TRUNCATED = counters.TRUNCATED
cdef int LIMITED_DROPS = counters.LIMITED_DROPS, LIMITED_SLIPS = counters.LIMITED_SLIPS
cdef int SHUFFLES = answers.SHUFFLES
# By query type: the index of its counter for NOERROR. Adding the response code gives that code's counter.
cdef int ANSWERED[LISTED_TYPES]
for type_ in range(LISTED_TYPES):
    ANSWERED[type_] = counters.query_counter(type_, 0)

cdef list flat_orders = [b"".join(map(bytes, orders)) for orders in answers.ORDERS]
cdef const uint8_t *ORDERS[MAX_LIST + 1]
for length in range(MAX_LIST + 1):
    ORDERS[length] = view_of(flat_orders[length]).data


cdef bint is_alias(const View *view, size_t cell) noexcept nogil:
    """As `Answers._is_alias`."""
    cdef const uint32_t *start = view.words + view.starts[cell]
    if view.starts[cell] <= NO_FAMILY:
        return False
    return get16(view.records[start[start[1]]].data + 2) == CNAME


# The steered records that were picked for one reply, and the permutation in which to write them.
cdef struct Picked:
    const uint32_t *indexes  # Into the records.
    const uint8_t *order
    int count, size  # The size is each record's.


cdef bint pick(const View *view, size_t cell, uint64_t draw, Picked *picked) noexcept nogil:
    """As `Answers.pick`."""
    if view.starts[cell] <= NO_FAMILY:
        return False
    cdef const uint32_t *start = view.words + view.starts[cell]
    cdef const uint32_t *choice = start
    while choice[0] < <uint32_t>draw:
        choice += 3
    cdef uint32_t count = choice[2]
    picked.indexes, picked.count = start + choice[1], count
    picked.order = ORDERS[count] + <uint32_t>(draw >> 32) % (SHUFFLES * count) * count
    picked.size = view.records[picked.indexes[0]].size
    return True


cdef void insert_steered(const View *view, const Picked *picked, int owner, uint8_t *out, int after) noexcept nogil:
    """Insert the picked records at `out`, moving the `after` bytes that are there to make room."""
    cdef int index
    if after:
        memmove(out + picked.count * picked.size, out, after)
    for index in range(picked.count):
        put(out, view.records[picked.indexes[picked.order[index]]])
        put16(out, owner)
        out += picked.size


cdef uint64_t sum_of_distinct_tags(const View *view, const Picked *picked) noexcept nogil:
    cdef uint64_t total = 0, tag
    cdef int index, first
    for index in range(picked.count):
        tag, first = view.record_tags[picked.indexes[index]], 0
        while view.record_tags[picked.indexes[first]] != tag:
            first += 1
        total += tag if first == index else 0
    return total


cdef bint put_signatures(
    const View *view, const Signed *table, const Reply *reply, const Picked *picked, uint32_t now, uint8_t *body
) noexcept nogil:
    """As `Signatures.fill`. False if any is still to be made."""
    cdef const uint32_t *pointers = <const uint32_t *>(<const End *>(reply + 1) + reply.end_count)
    cdef const Signature *signature = <const Signature *>(pointers + reply.pointer_count)
    cdef uint64_t tag
    for _ in range(reply.signature_count):
        tag = <uint64_t>signature.tag_high << 32 | signature.tag_low
        if signature.of_steered:
            tag += sum_of_distinct_tags(view, picked)
            memcpy(body + signature.at, view.records[picked.indexes[0]].data + 2, 2)
        if not put_signature(table, tag, now, reply.apex_size, body + signature.at):
            return False
        signature += 1
    return True


cdef const End *put_sections(
    const View *view, const Reply *reply, int shift, uint8_t *out, int room
) noexcept nogil:
    """Write as much of `Sections.moved` as fits, and return the `End` used. NULL if none fits."""
    cdef const End *ends = <const End *>(reply + 1)
    cdef const uint32_t *pointers = <const uint32_t *>(ends + reply.end_count)
    cdef const End *end = NULL
    cdef uint32_t index
    for index in range(reply.end_count):
        if <int>ends[index].size <= room:
            end = &ends[index]
    if end:
        memcpy(out, view.reply_data + reply.data_at, end.size)
        for index in range(reply.pointer_count):
            if pointers[index] < end.size:
                put16(out + pointers[index], get16(out + pointers[index]) + shift)
    return end


cdef inline int options_size(const Query *query) noexcept nogil:
    return (4 + query.subnet.size if query.subnet.size else 0) + (4 + FULL_COOKIE if query.cookie.size else 0)


cdef uint8_t *put_opt(
    const View *view, const Query *query, int scope, const uint8_t *cookie, uint8_t *out
) noexcept nogil:
    out = put16(put(out, bytes_at(query.opt, 3)), view.max_udp_size)
    out = put16(put16(put16(out, 0), get16(query.opt + 7) & 0x8000), options_size(query))  # DO is echoed.
    if query.subnet.size:
        put(out, bytes_at(query.subnet.data - 4, 4 + query.subnet.size))
        out[7] = scope
        out += 4 + query.subnet.size
    if query.cookie.size:
        out = put(put16(put16(out, 10), FULL_COOKIE), bytes_at(cookie, FULL_COOKIE))
    return out


cdef int answer(const View *view, Tally *tally, const Asking *asking, uint8_t *message) noexcept nogil:
    """Write the reply and return its size: 0 if rate limiting drops it, or else NOT_ORDINARY."""
    cdef Query query
    if not read_query(asking.packet, &query):
        return NOT_ORDINARY
    cdef const Reply *reply = find_reply(view, &query)
    if not reply:
        return NOT_ORDINARY
    cdef Bytes source = unmapped(asking.source)
    cdef size_t flow = 0, cell = 0
    cdef int scope = 0
    cdef bint wants_addresses = False, withheld
    if reply.steered_type:
        flow = <size_t>locate(view, query.subnet, source, &scope) * view.domain_count + reply.domain
        # As `Answers.find`.
        cell, wants_addresses = 2 * flow + (query.type == AAAA), query.type in (A, AAAA, ANY)
        withheld = view.starts[cell] == NOWHERE and view.starts[cell ^ 1] > NO_FAMILY
        if view.starts[cell] == NO_FAMILY or withheld:
            cell, wants_addresses = cell ^ 1, query.type == ANY
        if not (wants_addresses or is_alias(view, cell)):
            reply, scope = <const Reply *>(view.reply_words + reply.otherwise), scope * withheld

    cdef uint8_t *body = put(message, bytes_at(asking.packet.data, HEADER + query.name_size + 4))
    cdef int room = MAX_TCP_REPLY if asking.tcp else max(512, min(query.udp_size, view.max_udp_size))
    room -= body - message + (OPT_HEAD + options_size(&query) if query.opt else 0)
    cdef int shift = query.name_size - reply.apex_size, steered = 0, owner
    cdef const End *end = put_sections(view, reply, shift, body, room)
    cdef uint8_t *out = body + (end.size if end else 0)
    cdef Picked picked
    memset(&picked, 0, sizeof(picked))
    if reply.steered_type:
        if not end or not pick(view, cell, asking.draw, &picked):
            return NOT_ORDINARY
        steered = min(picked.count, (room - <int>end.size) // picked.size)
        if steered < (picked.count if reply.signature_count else 1):
            return NOT_ORDINARY
        picked.count = steered
    if end != NULL and not put_signatures(view, tally.signatures, reply, &picked, asking.now, body):
        return NOT_ORDINARY
    if steered:
        owner = reply.steered_owner + shift if reply.steered_owner else 0xC000 | HEADER
        insert_steered(view, &picked, owner, body + reply.steered_at, end.size - reply.steered_at)
        out += steered * picked.size

    cdef uint8_t cookie[FULL_COOKIE]
    cdef bint proven = query.cookie.size and answer_cookie(view, query.cookie, source, asking.now, cookie)
    cdef uint32_t over = 0, flags = reply.flags if end else reply.flags | TC
    if view.responses_per_second and not (proven or asking.tcp):
        over = excess(view, tally.buckets, source, asking.now)
    if not over:
        tally.counts[ANSWERED[query.type if query.type < LISTED_TYPES else 0] + (flags & 0xF)] += 1
        tally.counts[COMPILED] += 1
        tally.counts[TRUNCATED] += not end
        if wants_addresses:
            __sync_fetch_and_add(&view.flow_counts[flow], 1)  # Every thread of a worker counts here.
    elif view.slip and over % view.slip == 0:
        tally.counts[LIMITED_SLIPS] += 1
        flags, end, out, scope = TC, NULL, body, 0
    else:
        tally.counts[LIMITED_DROPS] += 1
        return 0

    put16(message + 2, 0x8000 | flags | get16(message + 2) & 0x0110)  # RD and CD are echoed.
    if end:  # Otherwise the query's own counts are right.
        put16(put16(put16(message + 6, reply.answers + steered), reply.authorities), end.additionals + message[11])
    return (put_opt(view, &query, scope, cookie, out) if query.opt else out) - message
