# Writes a reply's records, and compresses their names exactly as `protocol/sections.py` does.

cdef enum:
    MAX_SPOTS = 160
    MOST_HOPS = 8
    FARTHEST = 0x3FFF - MAX_NAME
    TO_QUESTION = 0xC000 | HEADER

# Where in the message a name can be pointed to.
cdef struct Spot:
    Bytes name
    int at, hops

# A reply in the making. Once it `is_full`, the writing goes on without effect.
cdef struct Writer:
    uint8_t *message
    uint8_t *out
    uint8_t *end
    int records  # So far, in all sections.
    int farthest, spot_count
    bint is_full, gives_up, lacks_signature
    const Zone *zone
    bint signs
    const Tally *tally
    uint32_t now
    Spot spots[MAX_SPOTS]


cdef inline uint8_t *reserve(Writer *writer, int size) noexcept nogil:
    """Room for so many bytes, or NULL."""
    if writer.is_full or writer.end - writer.out < size:
        writer.is_full = True
        return NULL
    writer.out += size
    return writer.out - size


cdef inline void write_bytes(Writer *writer, Bytes what) noexcept nogil:
    cdef uint8_t *out = reserve(writer, what.size)
    if out:
        put(out, what)


cdef inline void write16(Writer *writer, int value) noexcept nogil:
    cdef uint8_t *out = reserve(writer, 2)
    if out:
        put16(out, value)


cdef inline void add_spot(Writer *writer, Bytes name, int at) noexcept nogil:
    if writer.spot_count == MAX_SPOTS:
        writer.gives_up = True
    else:
        writer.spots[writer.spot_count] = Spot(name, at, 0)
        writer.spot_count += 1


cdef void begin_zone(Writer *writer, const Zone *zone, int question_size) noexcept nogil:
    """Of the question's name, only the apex and what is above it are pointed to."""
    cdef Bytes name = zone.apex
    writer.zone, writer.farthest = zone, FARTHEST + question_size - name.size
    while name.size > 1:
        add_spot(writer, name, HEADER + question_size - name.size)
        name = above(name)


cdef inline const Spot *find_spot(const Writer *writer, Bytes name, int among) noexcept nogil:
    while among:
        among -= 1
        if writer.spots[among].name.size == name.size and (
            same(writer.spots[among].name, name) or same_but_for_case(writer.spots[among].name.data, name.data, name.size)
        ):
            return &writer.spots[among]
    return NULL


cdef void write_name(Writer *writer, Bytes name) noexcept nogil:
    """The name's bytes must outlast the writer. A name of size 0 is the question's."""
    cdef int before = writer.spot_count, index
    cdef const Spot *spot = NULL
    if not name.size:
        write16(writer, TO_QUESTION)
        return
    while name.size > 1:
        spot = find_spot(writer, name, before)
        if spot and spot.hops < MOST_HOPS:
            write16(writer, 0xC000 | spot.at)
            for index in range(before, writer.spot_count):
                writer.spots[index].hops = spot.hops + 1
            return
        if writer.out - writer.message <= writer.farthest and not writer.is_full:
            add_spot(writer, name, writer.out - writer.message)
        write_bytes(writer, bytes_at(name.data, name.data[0] + 1))
        name = above(name)
    write_bytes(writer, name)


cdef inline int name_size(const uint8_t *name) noexcept nogil:
    cdef int size = 0
    while name[size]:
        size += name[size] + 1
    return size + 1


cdef uint8_t *write_head(Writer *writer, Bytes owner, int type_, uint32_t ttl, int size) noexcept nogil:
    """Begin a record. Returns where its data starts, or NULL."""
    write_name(writer, owner)
    writer.records += 1
    cdef uint8_t *out = reserve(writer, 10)
    return put16(put32(put16(put16(out, type_), 1), ttl), size) if out else NULL


cdef void write_record(Writer *writer, Bytes owner, int type_, uint32_t ttl, Bytes data) noexcept nogil:
    cdef uint8_t *start = write_head(writer, owner, type_, ttl, data.size)
    cdef int first = name_size(data.data) if type_ == SOA else 0
    if type_ == NS or type_ == CNAME or type_ == PTR:
        write_name(writer, data)
    elif type_ == MX:
        write_bytes(writer, bytes_at(data.data, 2))
        write_name(writer, bytes_at(data.data + 2, data.size - 2))
    elif 1 < first < data.size - 21:
        write_name(writer, bytes_at(data.data, first))
        write_name(writer, bytes_at(data.data + first, data.size - first - 20))
        write_bytes(writer, bytes_at(data.data + data.size - 20, 20))
    else:
        write_bytes(writer, data)
    if start:
        put16(start - 2, writer.out - start)


cdef inline Bytes first_data(const RecordSet *records) noexcept nogil:
    return data_at(<const uint8_t *>(records + 1))


cdef inline Bytes data_at(const uint8_t *length) noexcept nogil:
    return bytes_at(length + 2, get16(length))


cdef void write_set(Writer *writer, Bytes owner, const RecordSet *records, uint32_t ttl) noexcept nogil:
    cdef const uint8_t *at = <const uint8_t *>(records + 1)
    for _ in range(records.count):
        if writer.is_full:
            return
        write_record(writer, owner, records.type, ttl, data_at(at))
        at += 2 + get16(at)
