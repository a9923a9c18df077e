# Reads an ordinary query and writes its reply. Anything doubtful is left to the Python responder, untouched.

cdef enum:
    NOT_ORDINARY = -1
    HEADER = 12
    OPT_HEAD = 11
    FULL_COOKIE = 24

cdef struct Tally:
    uint64_t *counts
    uint64_t *buckets

cdef struct Query:
    uint8_t name[MAX_NAME + 8]  # In lower case, and followed by zeros.
    int name_size, kind, udp_size
    const uint8_t *opt
    Bytes subnet, cookie  # The options' data; of size 0 if absent.

cdef int COMPILED = counters.COMPILED
cdef int LIMITED_DROPS = counters.LIMITED_DROPS, LIMITED_SLIPS = counters.LIMITED_SLIPS
cdef int BUCKET_BITS = ratelimit.BUCKET_BITS, SHUFFLES = answers.SHUFFLES
cdef int ANSWERED[KIND_HTTPS + 1]
for type_ in (wire.A, wire.AAAA, wire.HTTPS):
    ANSWERED[kind_of(type_)] = counters.query_counter(type_, wire.NOERROR)

cdef list flat_orders = [b"".join(map(bytes, orders)) for orders in answers.ORDERS]
cdef const uint8_t *ORDERS[MAX_LIST + 1]
for length in range(MAX_LIST + 1):
    ORDERS[length] = view_of(flat_orders[length]).data


cdef inline int get16(const uint8_t *data) noexcept nogil:
    return data[0] << 8 | data[1]


cdef inline uint8_t *put16(uint8_t *out, int value) noexcept nogil:
    out[0], out[1] = value >> 8 & 0xFF, value & 0xFF
    return out + 2


cdef inline uint8_t *put(uint8_t *out, Bytes what) noexcept nogil:
    memcpy(out, what.data, what.size)
    return out + what.size


cdef bint read_query(Bytes packet, Query *query) noexcept nogil:
    """One question of class IN, with no compression, and nothing after it but a sound OPT of version 0."""
    cdef const uint8_t *data = packet.data
    if packet.size < HEADER or data[2] & 0xF8 or memcmp(data + 4, b"\0\1\0\0\0\0\0", 7) or data[11] > 1:
        return False
    cdef int end = HEADER, index
    while end < packet.size and 0 < data[end] < 64:
        end += data[end] + 1
    query.name_size = end + 1 - HEADER
    if end + 5 > packet.size or data[end] or query.name_size > MAX_NAME or get16(data + end + 3) != 1:
        return False
    cdef uint8_t letter
    for index in range(query.name_size):
        letter = data[HEADER + index]
        query.name[index] = letter | (<uint8_t>(letter - 65) < 26) << 5
    memset(query.name + query.name_size, 0, 8)
    query.kind = kind_of(get16(data + end + 1))
    end += 5
    query.opt, query.udp_size, query.subnet.size, query.cookie.size = NULL, 0, 0, 0
    if not data[11]:
        return end == packet.size
    if end + OPT_HEAD > packet.size or memcmp(data + end, b"\0\0\x29", 3) or data[end + 6]:
        return False
    query.opt, query.udp_size = data + end, get16(data + end + 3)
    end += OPT_HEAD
    return end + get16(query.opt + 9) == packet.size and read_options(data + end, packet.size - end, query)


cdef bint read_options(const uint8_t *data, int left, Query *query) noexcept nogil:
    cdef int code, size
    while left >= 4:
        code, size = get16(data), get16(data + 2)
        left -= 4 + size
        if left < 0 or code == 3:  # NSID
            return False
        if code == 8:
            if query.subnet.size or not is_subnet(data + 4, size):
                return False
            query.subnet = bytes_at(data + 4, size)
        elif code == 10:
            if query.cookie.size or not (size == 8 or 16 <= size <= 40):
                return False
            query.cookie = bytes_at(data + 4, size)
        data += 4 + size
    return left == 0


cdef inline bint is_subnet(const uint8_t *data, int size) noexcept nogil:
    if size < 4 or data[3] or not 1 <= get16(data) <= 2:
        return False
    cdef int prefix = data[2]
    if prefix > (32 if data[1] == 1 else 128) or size != 4 + (prefix + 7) // 8:
        return False
    return not (prefix % 8 and data[size - 1] & 0xFF >> prefix % 8)


cdef int locate(const View *view, Bytes subnet, Bytes source, int *scope) noexcept nogil:
    """As `scope.locate`."""
    cdef int group = UNROUTABLE, unused
    cdef uint8_t address[16]
    if subnet.size > 4:
        memset(address, 0, 16)
        memcpy(address, subnet.data + 4, subnet.size - 4)
        group = find_group(view, bytes_at(address, 4 if subnet.data[1] == 1 else 16), scope)
    if group == UNROUTABLE:
        group = find_group(view, source, &unused)
    return view.default_group if group == UNROUTABLE else group


cdef inline uint64_t rotate(uint64_t word, int bits) noexcept nogil:
    return word << bits | word >> 64 - bits


cdef inline void sip_rounds(uint64_t *v, int rounds) noexcept nogil:
    for _ in range(rounds):
        v[0] += v[1]
        v[2] += v[3]
        v[1], v[3] = rotate(v[1], 13) ^ v[0], rotate(v[3], 16) ^ v[2]
        v[0] = rotate(v[0], 32) + v[3]
        v[2] += v[1]
        v[1], v[3] = rotate(v[1], 17) ^ v[2], rotate(v[3], 21) ^ v[0]
        v[2] = rotate(v[2], 32)


cdef uint64_t cookie_hash(const View *view, const uint8_t *cookie, Bytes source) noexcept nogil:
    """SipHash-2-4 of a cookie's first 16 bytes and the source, with its first byte uppermost."""
    cdef uint8_t message[40]
    cdef int size = 16 + source.size, padded = size // 8 * 8 + 8, offset
    memset(message, 0, 40)
    put(put(message, bytes_at(cookie, 16)), source)
    message[padded - 1] = size
    cdef uint64_t v[4]
    cdef uint64_t word
    v[0], v[2] = view.cookie_secret[0] ^ 0x736F6D6570736575ULL, view.cookie_secret[0] ^ 0x6C7967656E657261ULL
    v[1], v[3] = view.cookie_secret[1] ^ 0x646F72616E646F6DULL, view.cookie_secret[1] ^ 0x7465646279746573ULL
    for offset in range(0, padded, 8):
        word = __builtin_bswap64(big_endian(message + offset, 8))
        v[3] ^= word
        sip_rounds(v, 2)
        v[0] ^= word
    v[2] ^= 0xFF
    sip_rounds(v, 4)
    return __builtin_bswap64(v[0] ^ v[1] ^ v[2] ^ v[3])


cdef bint answer_cookie(
    const View *view, Bytes cookie, Bytes source, uint32_t now, uint8_t *out
) noexcept nogil:
    """As `cookies.answer_cookie`."""
    cdef bint proven = False
    cdef int32_t age
    if cookie.size == FULL_COOKIE and cookie.data[8] == 1:
        age = <int32_t>(now - big_endian(cookie.data + 12, 4))
        if -300 <= age <= 3600:
            proven = cookie_hash(view, cookie.data, source) == big_endian(cookie.data + 16, 8)
        if proven and age <= 1800:
            put(out, cookie)
            return True
    memcpy(out, cookie.data, 8)
    put16(put16(put16(put16(out + 8, 0x0100), 0), now >> 16), now & 0xFFFF)
    cdef uint64_t digest = cookie_hash(view, out, source)
    cdef int index
    for index in range(8):
        out[16 + index] = digest >> 56 - 8 * index & 0xFF
    return proven


cdef uint32_t excess(const View *view, uint64_t *buckets, Bytes source, uint32_t now) noexcept nogil:
    """Count a response, as `RateLimit.judge`, and return how far beyond the limit it is."""
    cdef uint64_t prefix
    if source.size == 4:
        prefix = ~(big_endian(source.data, 4) >> 32 - view.ipv4_prefix)
    else:
        prefix = big_endian(source.data, 8) >> 64 - view.ipv6_prefix
    cdef uint64_t *bucket = &buckets[prefix * view.multiplier >> 64 - BUCKET_BITS]
    cdef uint64_t held = bucket[0]
    cdef uint32_t count = <uint32_t>held + 1 if held >> 32 == now else 1
    bucket[0] = <uint64_t>now << 32 | count
    return count - view.responses_per_second if count > view.responses_per_second else 0


cdef int pick(const View *view, size_t slot, uint64_t draw, uint8_t **out, int room) noexcept nogil:
    """Write as many as fit of the records that `Answers.pick` gives, and return their number."""
    if not view.starts[slot]:
        return 0
    cdef const uint32_t *start = view.words + view.starts[slot]
    cdef const uint32_t *choice = start
    while choice[0] < <uint32_t>draw:
        choice += 3
    cdef const uint32_t *indexes = start + choice[1]
    cdef int count = choice[2], index
    cdef const uint8_t *order = ORDERS[count] + <uint32_t>(draw >> 32) % <uint32_t>(SHUFFLES * count) * count
    count = min(count, room // view.records[indexes[0]].size)
    for index in range(count):
        out[0] = put(out[0], view.records[indexes[order[index]]])
    return count


cdef int answer(
    const View *view, Tally *tally, Bytes packet, Bytes source, uint64_t draw, uint32_t now, uint8_t *reply
) noexcept nogil:
    """Write the reply and return its size: 0 if rate limiting drops it, or else NOT_ORDINARY."""
    cdef Query query
    if not read_query(packet, &query):
        return NOT_ORDINARY
    cdef const Shortcut *shortcut = find_shortcut(view, query.name, query.name_size)
    if not shortcut:
        return NOT_ORDINARY
    source = unmapped(source)
    cdef int options = 4 + query.subnet.size if query.subnet.size else 0
    options += 4 + FULL_COOKIE if query.cookie.size else 0
    cdef int question_end = HEADER + query.name_size + 4, scope = 0, count = 0
    cdef int room = max(512, min(query.udp_size, view.max_udp_size)) - question_end
    room -= OPT_HEAD + options if query.opt else 0
    cdef uint8_t *out = put(reply, bytes_at(packet.data, question_end))
    cdef size_t flow = 0
    if query.kind & shortcut.steered_kinds:
        flow = <size_t>locate(view, query.subnet, source, &scope) * view.domain_count + shortcut.domain
        count = pick(view, 2 * flow + (query.kind == KIND_AAAA), draw, &out, room)
        if not count:
            return NOT_ORDINARY
    elif query.kind & shortcut.denied_kinds and 2 + shortcut.denial.size <= room:
        out = put(put16(out, 0xC000 | HEADER + query.name_size - shortcut.apex_size), shortcut.denial)
    else:
        return NOT_ORDINARY
    reply[2], reply[3] = 0x84 | reply[2] & 0x01, reply[3] & 0x10  # QR and AA; RD and CD are echoed.
    reply[7], reply[9] = count, count == 0

    cdef uint8_t cookie[FULL_COOKIE]
    cdef bint proven = query.cookie.size and answer_cookie(view, query.cookie, source, now, cookie)
    cdef uint32_t over = 0
    if view.responses_per_second and not proven:
        over = excess(view, tally.buckets, source, now)
    if not over:
        tally.counts[ANSWERED[query.kind]] += 1
        tally.counts[COMPILED] += 1
        if count:
            view.flow_counts[flow] += 1
    elif view.slip and over % view.slip == 0:
        tally.counts[LIMITED_SLIPS] += 1
        reply[2], reply[7], reply[9] = 0x82 | reply[2] & 0x01, 0, 0  # QR and TC
        out, scope = reply + question_end, 0
    else:
        tally.counts[LIMITED_DROPS] += 1
        return 0

    if query.opt:
        out = put16(put(out, bytes_at(query.opt, 3)), view.max_udp_size)
        out = put16(put16(put16(out, 0), get16(query.opt + 7) & 0x8000), options)  # DO is echoed.
    if query.subnet.size:
        put(out, bytes_at(query.subnet.data - 4, 4 + query.subnet.size))
        out[7] = scope
        out += 4 + query.subnet.size
    if query.cookie.size:
        out = put(put16(put16(out, 10), FULL_COOKIE), bytes_at(cookie, FULL_COOKIE))
    return out - reply
