# Sorts a pile's records by their keys, and packs them into a table.

cdef enum:
    MAX_PLAIN = 64  # A name with more records is left to Python.
    MAX_SET_BYTES = 64000

cdef int HAS_CNAME = zone_table.HAS_CNAME, HAS_DNAME = zone_table.HAS_DNAME, HAS_NS = zone_table.HAS_NS
cdef int IS_WILDCARD = zone_table.IS_WILDCARD, IS_DEAD_END = zone_table.IS_DEAD_END

# A record's place in the order. `part` is the eight bytes of its key that are being compared.
cdef struct Ranked:
    uint64_t part
    const Record *record

cdef struct Packing:
    Growing order, entries, starts, marks
    void *settle


cdef inline Bytes key_of(const Record *record) noexcept nogil:
    return bytes_at(<const uint8_t *>(record + 1), record.key_size)


cdef inline const uint8_t *data_of(const Record *record) noexcept nogil:
    return <const uint8_t *>(record + 1) + record.key_size


cdef int compare_ranks(const void *left, const void *right) noexcept nogil:
    """The records of one name stay in the order in which they were written."""
    cdef const Ranked *one = <const Ranked *>left
    cdef const Ranked *other = <const Ranked *>right
    if one.part != other.part:
        return -1 if one.part < other.part else 1
    return (one.record > other.record) - (one.record < other.record)


cdef void sort_from(Ranked *ranks, size_t count, int depth) noexcept nogil:
    """Sort records whose keys agree in their first `depth` bytes. No key has two zero bytes in a row."""
    cdef size_t index, first = 0
    cdef bint differ = False
    for index in range(count):
        ranks[index].part = 0
        if ranks[index].record.key_size > depth:
            memcpy(&ranks[index].part, key_of(ranks[index].record).data + depth, min(8, ranks[index].record.key_size - depth))
            ranks[index].part = big_endian(<uint8_t *>&ranks[index].part, 8)
        differ |= ranks[index].part != ranks[0].part
    if differ:
        qsort(ranks, count, sizeof(Ranked), compare_ranks)
    for index in range(1, count + 1):
        if index == count or ranks[index].part != ranks[first].part:
            if index - first > 1 and ranks[first].record.key_size >= depth + 8:
                sort_from(ranks + first, index - first, depth + 8)
            first = index


cdef bint are_plain(const Ranked *ranks, size_t count) noexcept nogil:
    """Whether one name's records can hold no repeat and no conflict."""
    cdef size_t index, other, size = 0
    cdef const Record *one
    if count > MAX_PLAIN:
        return False
    for index in range(count):
        one = ranks[index].record
        size += 12 + one.size
        if one.type == CNAME and count > 1:
            return False
        for other in range(index):
            if ranks[other].record.type == one.type and (
                one.type == SOA
                or one.type == DNAME
                or ranks[other].record.size == one.size
                and (
                    not memcmp(data_of(ranks[other].record), data_of(one), one.size)
                    or one.type != A and one.type != AAAA and same_but_for_case(data_of(ranks[other].record), data_of(one), one.size)
                )
            ):
                return False
    return size <= MAX_SET_BYTES


cdef int begin_entry(Packing *packing, uint8_t marks) except -1 nogil:
    cdef uint32_t start = packing.entries.size
    append(&packing.starts, &start, 4)
    return append(&packing.marks, &marks, 1)


cdef int pack_plain(Packing *packing, Bytes key, const Ranked *ranks, size_t count) except -1 nogil:
    cdef Entry entry = Entry(key.size, 0, NOT_STEERED)
    cdef RecordSet head
    cdef size_t index, entry_at = packing.entries.size, head_at
    cdef int last = -1, type_, marks = 0, dead_end = IS_DEAD_END
    cdef uint8_t length[2]
    cdef const Record *record
    begin_entry(packing, 0)
    append(&packing.entries, &entry, sizeof(entry))
    append(&packing.entries, key.data, key.size)
    while True:
        type_ = 1 << 16
        for index in range(count):
            if last < ranks[index].record.type < type_:
                type_ = ranks[index].record.type
        if type_ == 1 << 16:
            break
        head.type, head.count, head.size, head_at = type_, 0, 0, packing.entries.size
        append(&packing.entries, &head, sizeof(head))
        for index in range(count):
            record = ranks[index].record
            if record.type == type_:
                if not head.count:
                    head.file, head.line, head.ttl = record.file, record.line, record.ttl
                head.count, head.size, head.ttl = head.count + 1, head.size + 2 + record.size, min(head.ttl, record.ttl)
                put16(length, record.size)
                append(&packing.entries, length, 2)
                append(&packing.entries, data_of(record), record.size)
        memcpy(packing.entries.data + head_at, &head, sizeof(head))
        marks |= HAS_CNAME if type_ == CNAME else HAS_DNAME if type_ == DNAME else HAS_NS if type_ == NS else 0
        if marks or type_ == A or type_ == AAAA:
            dead_end = 0
        last, entry.set_count = type_, entry.set_count + 1
    memcpy(packing.entries.data + entry_at, &entry, sizeof(entry))
    if key.size >= 2 and key.data[key.size - 2] == c'*' and (key.size == 2 or not key.data[key.size - 3]):
        marks |= IS_WILDCARD
    packing.marks.data[packing.marks.size - 1] = marks | dead_end
    return 0


cdef int pack_by_python(Packing *packing, Bytes key, const Ranked *ranks, size_t count) except -1 with gil:
    cdef const Record *record
    cdef bytes entry
    piled = []
    for index in range(count):
        record = ranks[index].record
        piled.append((record.type, record.ttl, data_of(record)[:record.size], record.file, record.line))
    entry, marks = (<object>packing.settle)(key.data[:key.size], piled)
    begin_entry(packing, marks)
    return append(&packing.entries, <char *>entry, len(entry))


cdef int pack_entries(Packing *packing, const Growing *records) except -1 nogil:
    cdef Ranked rank = Ranked(0, NULL)
    cdef size_t at = 0, first = 0, end, count
    while at < records.size:
        rank.record = <const Record *>(records.data + at)
        append(&packing.order, &rank, sizeof(rank))
        at += sizeof(Record) + rank.record.key_size + rank.record.size
    cdef Ranked *ranks = <Ranked *>packing.order.data
    count = packing.order.size // sizeof(Ranked)
    sort_from(ranks, count, 0)
    cdef Bytes key, previous = bytes_at(b"", 0)
    cdef int size
    if not count or ranks[0].record.key_size:
        pack_plain(packing, previous, NULL, 0)
    while first < count:
        key, end, size = key_of(ranks[first].record), first + 1, 0
        while end < count and ranks[end].record.key_size == key.size and not memcmp(ranks[end].record + 1, key.data, key.size):
            end += 1
        # The ancestors that it does not share with the name before it are empty non-terminals.
        while size < min(key.size, previous.size) and key.data[size] == previous.data[size]:
            size += 1
        for size in range(size + 1, key.size):
            if not key.data[size - 1]:
                pack_plain(packing, bytes_at(key.data, size), NULL, 0)
        if are_plain(ranks + first, end - first):
            pack_plain(packing, key, ranks + first, end - first)
        else:
            pack_by_python(packing, key, ranks + first, end - first)
        previous, first = key, end
    release(&packing.order)
    return 0


cdef bytes whole_table(const Packing *packing):
    cdef size_t count = packing.marks.size, head = 8 + 5 * count, index
    cdef bytes table = PyBytes_FromStringAndSize(NULL, head + packing.entries.size)
    cdef uint32_t *words = <uint32_t *><char *>table
    with nogil:
        words[0], words[count + 1] = count, head + packing.entries.size
        for index in range(count):
            words[1 + index] = head + (<uint32_t *>packing.starts.data)[index]
        memcpy(words + count + 2, packing.marks.data, count)
        memcpy(<uint8_t *>words + head, packing.entries.data, packing.entries.size)
    return table
