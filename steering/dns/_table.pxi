# A `Table` laid out for C, and the two searches in it: for a name's shortcut and for an address's group.

from array import array

cdef extern from *:
    int __builtin_clzll(uint64_t) nogil
    uint64_t __builtin_bswap64(uint64_t) nogil

cdef enum:
    MAX_PACKET = 4096
    MAX_NAME = 255
    MAX_LIST = 16
    UNROUTABLE = -1
    # The types that the compiled path answers, as bits.
    KIND_A = 1
    KIND_AAAA = 2
    KIND_HTTPS = 4

cdef struct Bytes:
    const uint8_t *data
    int size

cdef struct Shortcut:
    int domain, steered_kinds, denied_kinds, apex_size
    Bytes denial

cdef struct Name:
    Bytes text
    Shortcut *own
    Shortcut *wildcard

cdef struct Ranges:
    # Each start is shifted to the top of 128 bits. IPv4 needs no `lows`.
    const uint64_t *highs
    const uint64_t *lows
    const int32_t *groups
    size_t count

cdef struct View:
    Name *names
    uint64_t name_mask
    Ranges v4, v6
    int default_group, domain_count, max_udp_size
    uint64_t cookie_secret[2]
    uint32_t responses_per_second, slip, ipv4_prefix, ipv6_prefix
    uint64_t multiplier
    const Bytes *records
    const uint32_t *words
    const uint32_t *starts
    uint64_t *flow_counts


cdef inline Bytes bytes_at(const uint8_t *data, int size) noexcept nogil:
    cdef Bytes result
    result.data, result.size = data, size
    return result


cdef Bytes view_of(bytes owner):
    return bytes_at(owner, len(owner))


cdef void *address_of(owner) except? NULL:
    """Where a buffer's bytes are. The caller keeps the owner alive, and nobody resizes it."""
    cdef Py_buffer buffer
    PyObject_GetBuffer(owner, &buffer, PyBUF_WRITABLE)
    cdef void *address = buffer.buf
    PyBuffer_Release(&buffer)
    return address


cdef void *keep(list kept, owner) except? NULL:
    kept.append(owner)
    return address_of(owner)


cdef inline int kind_of(int type_) noexcept nogil:
    return KIND_A if type_ == 1 else KIND_AAAA if type_ == 28 else KIND_HTTPS if type_ == 65 else 0


cdef class CompiledTable:
    """It points into `table`, and shares with `previous` whatever comes from the same setup."""

    cdef View view
    cdef object table
    cdef list for_setup
    cdef bytearray records

    def __init__(self, table, CompiledTable previous=None):
        self.table, self.for_setup = table, []
        if previous is not None and previous.table.setup is table.setup:
            self.view, self.for_setup = previous.view, previous.for_setup
        else:
            self.take_settings(table.setup)
            self.take_names(table.setup.shortcuts)
            self.view.v4 = self.take_ranges(table.setup.clients.v4)
            self.view.v6 = self.take_ranges(table.setup.clients.v6)
        self.records = bytearray(len(table.answers.records) * sizeof(Bytes))
        cdef Bytes *records = <Bytes *>address_of(self.records)
        for index, record in enumerate(table.answers.records):
            records[index] = view_of(record)
        self.view.records = records
        self.view.words = <uint32_t *>address_of(table.answers.words)
        self.view.starts = <uint32_t *>address_of(table.answers.starts)
        self.view.flow_counts = <uint64_t *>address_of(table.flow_counts)

    cdef take_settings(self, setup):
        cdef View *view = &self.view
        view.default_group, view.domain_count = setup.default_group, setup.domain_count
        view.max_udp_size = min(setup.max_udp_size, MAX_PACKET)
        view.cookie_secret[0] = int.from_bytes(setup.cookie_secret[:8], "little")
        view.cookie_secret[1] = int.from_bytes(setup.cookie_secret[8:], "little")
        if (limit := setup.rate_limit) is not None:
            view.responses_per_second, view.slip, view.ipv4_prefix, view.ipv6_prefix, view.multiplier = limit

    cdef take_names(self, shortcuts):
        """An open hash table, under half full. Only the operator adds names, so the hash needs no key."""
        cdef uint8_t padded[MAX_NAME + 8]
        cdef Name *entry
        size = 1 << (2 * len(shortcuts)).bit_length()
        self.view.names = <Name *>keep(self.for_setup, bytearray(size * sizeof(Name)))
        self.view.name_mask = size - 1
        for name, (own, wildcard) in shortcuts.items():
            if len(name) <= MAX_NAME:
                memset(padded, 0, sizeof(padded))
                memcpy(padded, <char *>name, len(name))
                entry = find_name(&self.view, padded, len(name))
                entry.text = view_of(name)
                entry.own, entry.wildcard = self.take_shortcut(own), self.take_shortcut(wildcard)

    cdef Shortcut *take_shortcut(self, shortcut) except? NULL:
        if shortcut is None:
            return NULL
        cdef Shortcut *result = <Shortcut *>keep(self.for_setup, bytearray(sizeof(Shortcut)))
        result.domain, result.apex_size = shortcut.domain, shortcut.apex_size
        result.steered_kinds = sum([kind_of(type_) for type_ in shortcut.steered_types])
        result.denied_kinds = sum([kind_of(type_) for type_ in shortcut.denied_types])
        result.denial = view_of(shortcut.denial)
        return result

    cdef Ranges take_ranges(self, ranges) except *:
        cdef Ranges result
        result.count, result.lows = len(ranges.starts), NULL
        result.groups = <int32_t *>keep(self.for_setup, array("i", ranges.groups))
        if ranges.bits == 32:
            highs = array("Q", map((1 << 32).__mul__, ranges.starts))
        else:
            highs = array("Q", map((64).__rrshift__, ranges.starts))
            lows = array("Q", map((0xFFFFFFFFFFFFFFFF).__and__, ranges.starts))
            result.lows = <uint64_t *>keep(self.for_setup, lows)
        result.highs = <uint64_t *>keep(self.for_setup, highs)
        return result


cdef Name *find_name(const View *view, const uint8_t *name, int size) noexcept nogil:
    """The name's entry, or the empty one where it would go. Seven zeros must follow the name."""
    cdef uint64_t word, mixed = 0
    cdef int offset
    for offset in range(0, size, 8):
        memcpy(&word, name + offset, 8)
        mixed = (mixed ^ word) * 0x9E3779B97F4A7C15ULL
        mixed ^= mixed >> 32
    cdef Name *entry = &view.names[mixed & view.name_mask]
    while entry.text.size and (entry.text.size != size or memcmp(entry.text.data, name, size)):
        mixed += 1
        entry = &view.names[mixed & view.name_mask]
    return entry


cdef const Shortcut *find_shortcut(const View *view, const uint8_t *name, int size) noexcept nogil:
    """The name's own shortcut, or if it does not exist, that of its closest encloser's wildcard."""
    cdef int offset = 0
    cdef Name *entry
    while offset < size:
        entry = find_name(view, name + offset, size - offset)
        if entry.text.size:
            return entry.wildcard if offset else entry.own
        offset += name[offset] + 1
    return NULL


cdef inline uint64_t big_endian(const uint8_t *data, int size) noexcept nogil:
    cdef uint64_t value = 0
    cdef int index
    for index in range(size):
        value = value << 8 | data[index]
    return value


cdef inline Bytes unmapped(Bytes address) noexcept nogil:
    if address.size == 16 and not memcmp(address.data, b"\0\0\0\0\0\0\0\0\0\0\xff\xff", 12):
        return bytes_at(address.data + 12, 4)
    return address


cdef inline int parting(uint64_t high, uint64_t low) noexcept nogil:
    """The shortest prefix that tells two addresses apart, given their exclusive or."""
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
