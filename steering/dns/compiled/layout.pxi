# The layout of a zone's table, and its keys, as `model/zone_table.py` describes them. The compiled reader of zone
# files includes this too.

cdef enum:
    MAX_NAME = 255
    MAX_KEY = 2 * MAX_NAME
    NOT_STEERED = -1
    A = 1
    NS = 2
    CNAME = 5
    SOA = 6
    PTR = 12
    MX = 15
    AAAA = 28
    SRV = 33
    DNAME = 39
    DS = 43

# One name. Its key follows, and then its record sets.
cdef packed struct Entry:
    uint16_t key_size, set_count
    int32_t domain

# `size` bytes follow: each record's length and data.
cdef packed struct RecordSet:
    uint16_t type, count, size, file
    uint32_t ttl, line


cdef inline Bytes key_in(const Entry *entry) noexcept nogil:
    return bytes_at(<const uint8_t *>(entry + 1), entry.key_size)


cdef inline uint8_t lower(uint8_t letter) noexcept nogil:
    return letter | (<uint8_t>(letter - 65) < 26) << 5


cdef inline bint same_but_for_case(const uint8_t *one, const uint8_t *other, int size) noexcept nogil:
    cdef int index
    for index in range(size):
        if lower(one[index]) != lower(other[index]):
            return False
    return True


cdef inline uint8_t *put_key_label(uint8_t *out, const uint8_t *label) noexcept nogil:
    """Append a label, which is given with its length, to a key."""
    cdef int index
    for index in range(1, label[0] + 1):
        if label[index] < 2:
            out[0], out[1] = 1, label[index] + 1
            out += 2
        else:
            out[0] = lower(label[index])
            out += 1
    out[0] = 0
    return out + 1


cdef inline int label_starts(Bytes name, Bytes apex, uint8_t *starts) noexcept nogil:
    """Note where each label above the apex starts, and return their number: -1 for a name outside the zone."""
    cdef int at = 0, count = 0
    while at < name.size - apex.size:
        starts[count] = at
        at += name.data[at] + 1
        count += 1
    return count if at == name.size - apex.size and same_but_for_case(name.data + at, apex.data, apex.size) else -1


cdef inline int make_key(Bytes name, Bytes apex, uint8_t *key) noexcept nogil:
    """As `key_of`. Returns the key's size, or -1."""
    cdef uint8_t starts[128]
    cdef int count = label_starts(name, apex, starts)
    cdef uint8_t *out = key
    if count < 0:
        return -1
    while count:
        count -= 1
        out = put_key_label(out, name.data + starts[count])
    return out - key
