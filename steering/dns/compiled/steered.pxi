# Picks and writes a flow's steered records, as `table/answers.py` does.

cdef enum:
    NOWHERE = 0
    NO_FAMILY = 1
    STEERED_DATA = 10  # Where a steered record's length and data start.

cdef int SHUFFLES = answers.SHUFFLES
cdef list flat_orders = [b"".join(map(bytes, orders)) for orders in answers.ORDERS]
cdef const uint8_t *ORDERS[MAX_LIST + 1]
for length in range(MAX_LIST + 1):
    ORDERS[length] = view_of(flat_orders[length]).data

# What a steered name means for one client.
cdef struct Steering:
    size_t flow, cell
    int scope
    bint wants_addresses, is_personal


cdef bint is_alias(const View *view, size_t cell) noexcept nogil:
    cdef const uint32_t *start = view.words + view.starts[cell]
    if view.starts[cell] <= NO_FAMILY:
        return False
    cdef const uint32_t *template = view.words + start[0]
    return get16(view.records[start[1 + template[template[1]]]].data + 2) == CNAME


cdef bint steer(const View *view, const Query *query, Bytes source, int domain, Steering *steering) noexcept nogil:
    """As `Responder._steer` and `Answers.find`. False for an empty answer."""
    steering.flow = <size_t>locate(view, query.subnet, source, &steering.scope) * view.domain_count + domain
    cdef size_t cell = 2 * steering.flow + (query.type == AAAA)
    cdef bint withheld = view.starts[cell] == NOWHERE and view.starts[cell ^ 1] > NO_FAMILY
    steering.wants_addresses = query.type in (A, AAAA, ANY)
    if view.starts[cell] == NO_FAMILY or withheld:
        cell, steering.wants_addresses = cell ^ 1, query.type == ANY
    steering.cell = cell
    if steering.wants_addresses or is_alias(view, cell):
        return True
    steering.is_personal = withheld or view.aliased[domain]
    steering.scope *= withheld
    return False


cdef void write_steered(
    Writer *writer, const View *view, size_t cell, uint64_t draw, Bytes owner, Bytes source
) noexcept nogil:
    """As `Answers.pick`. A list that does not fit is cut, unless it is signed."""
    cdef const Spot *spot = find_spot(writer, owner, writer.spot_count) if owner.size else NULL
    if view.starts[cell] <= NO_FAMILY or (owner.size and not spot and not writer.is_full):
        writer.gives_up = True
        return
    cdef const uint32_t *start = view.words + view.starts[cell]
    cdef const uint32_t *choice = view.words + start[0]
    while choice[0] < <uint32_t>draw:
        choice += 3
    cdef const uint32_t *positions = view.words + start[0] + choice[1]
    cdef int count = choice[2], size = view.records[start[1 + positions[0]]].size, index
    cdef const uint8_t *order = ORDERS[count] + <uint32_t>(draw >> 32) % (SHUFFLES * count) * count
    if not writer.signs and count * size > writer.end - writer.out:
        count = max(1, (writer.end - writer.out) // size)
    cdef uint8_t *out = reserve(writer, count * size)
    if not out:
        return
    for index in range(count):
        put(out + index * size, view.records[start[1 + positions[order[index]]]])
        put16(out + index * size, 0xC000 | spot.at if spot else TO_QUESTION)
    writer.records += count
    writer.farthest = 0
    if writer.signs:
        sign_steered(writer, out, count, size, owner, source)


cdef void sign_steered(Writer *writer, const uint8_t *first, int count, int size, Bytes owner, Bytes source) noexcept nogil:
    """A list has one host name, or up to 16 addresses, of which some may be repeated."""
    cdef uint8_t datas[MAX_LIST * 18]
    cdef uint8_t *out = datas
    cdef Unsigned to_sign = Unsigned(source, bytes_at(datas, 0), get16(first + 2), big_endian(first + 6, 4), 0)
    cdef Bytes data
    cdef int index, earlier
    for index in range(count):
        data = bytes_at(first + index * size + STEERED_DATA, size - STEERED_DATA)
        for earlier in range(index):
            if same(bytes_at(first + earlier * size + STEERED_DATA, data.size), data):
                break
        else:
            to_sign.sum += mixed(data_at(data.data), 0)
            out = put(out, data)
    to_sign.datas.size = out - datas
    write_signatures(writer, owner, &to_sign)
