# Finds a client's group and the scope of its answer, as `protocol/scope.py` does.

cdef enum:
    UNROUTABLE = -1


cdef int locate(const View *view, Bytes subnet, Bytes source, int *scope) noexcept nogil:
    cdef int group = UNROUTABLE, unused
    cdef uint8_t address[16]
    if subnet.size > 4:
        memset(address, 0, 16)
        memcpy(address, subnet.data + 4, subnet.size - 4)
        group = find_group(view, bytes_at(address, 4 if subnet.data[1] == 1 else 16), scope)
    if group == UNROUTABLE:
        group = find_group(view, source, &unused)
    return view.default_group if group == UNROUTABLE else group


cdef inline Bytes unmapped(Bytes address) noexcept nogil:
    if address.size == 16 and not memcmp(address.data, b"\0\0\0\0\0\0\0\0\0\0\xff\xff", 12):
        return bytes_at(address.data + 12, 4)
    return address


cdef inline int parting(uint64_t high, uint64_t low) noexcept nogil:
    """The length of the shortest prefix that tells two addresses apart, given their exclusive or."""
    return __builtin_clzll(high) + 1 if high else __builtin_clzll(low) + 65


cdef int find_group(const View *view, Bytes address, int *scope) noexcept nogil:
    """As `Ranges.find`."""
    cdef Bytes inner = unmapped(address)
    cdef const Ranges *ranges = &view.v4 if inner.size == 4 else &view.v6
    cdef uint64_t high = big_endian(inner.data, 4) << 32 if inner.size == 4 else big_endian(inner.data, 8)
    cdef uint64_t low = 0 if inner.size == 4 else big_endian(inner.data + 8, 8)
    cdef size_t index = 0, span = ranges.count, middle
    while span > 1:
        middle = index + span // 2
        if ranges.highs[middle] < high or ranges.highs[middle] == high and low_of(ranges, middle) <= low:
            index = middle
        span -= span // 2
    cdef int before = 0, after = 0
    cdef uint64_t edge = low_of(ranges, index)
    if index:
        before = parting(high ^ (ranges.highs[index] - (edge == 0)), low ^ (edge - 1))
    if index + 1 < ranges.count:
        after = parting(high ^ ranges.highs[index + 1], low ^ low_of(ranges, index + 1))
    scope[0] = max(before, after) + 8 * (address.size - inner.size)
    return ranges.groups[index]


cdef inline uint64_t low_of(const Ranges *ranges, size_t index) noexcept nogil:
    return ranges.lows[index] if ranges.lows else 0
