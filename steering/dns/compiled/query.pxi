# Reads an ordinary query, as `protocol/query.py` does.

cdef enum:
    HEADER = 12
    OPT_HEAD = 11

cdef struct Query:
    uint8_t name[MAX_NAME]  # In lower case.
    int name_size, type, class_, udp_size
    const uint8_t *opt
    Bytes subnet, cookie  # The options' data; of size 0 if absent.
    bint wants_nsid


cdef bint read_query(Bytes packet, Query *query) noexcept nogil:
    """False unless it has one uncompressed question, and after that at most a valid OPT of version 0."""
    cdef const uint8_t *data = packet.data
    if packet.size < HEADER or data[2] & 0xF8 or memcmp(data + 4, b"\0\1\0\0\0\0\0", 7) or data[11] > 1:
        return False
    cdef int end = HEADER, index
    while end < packet.size and 0 < data[end] < 64:
        end += data[end] + 1
    query.name_size = end + 1 - HEADER
    if end + 5 > packet.size or data[end] or query.name_size > MAX_NAME:
        return False
    for index in range(query.name_size):
        query.name[index] = lower(data[HEADER + index])
    query.type, query.class_ = get16(data + end + 1), get16(data + end + 3)
    end += 5
    query.opt, query.udp_size, query.subnet.size, query.cookie.size = NULL, 0, 0, 0
    query.wants_nsid = False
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
        if left < 0:
            return False
        if code == 3:
            query.wants_nsid = True
        elif code == 8:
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
