# Spans of bytes, and numbers in network order.

cdef extern from *:
    int __builtin_clzll(uint64_t) nogil
    uint64_t __builtin_bswap64(uint64_t) nogil
    uint64_t __sync_fetch_and_add(uint64_t *, uint64_t) nogil

cdef struct Bytes:
    const uint8_t *data
    int size


cdef inline Bytes bytes_at(const uint8_t *data, int size) noexcept nogil:
    cdef Bytes result
    result.data, result.size = data, size
    return result


cdef Bytes view_of(bytes owner):
    return bytes_at(owner, len(owner))


cdef void *address_of(owner) except? NULL:
    """Where a buffer's bytes are. The caller keeps the owner alive, and nobody resizes it."""
    cdef Py_buffer buffer
    PyObject_GetBuffer(owner, &buffer, PyBUF_SIMPLE)
    cdef void *address = buffer.buf
    PyBuffer_Release(&buffer)
    return address


cdef inline uint64_t big_endian(const uint8_t *data, int size) noexcept nogil:
    cdef uint64_t value = 0
    cdef int index
    for index in range(size):
        value = value << 8 | data[index]
    return value


cdef inline int get16(const uint8_t *data) noexcept nogil:
    return data[0] << 8 | data[1]


cdef inline uint8_t *put16(uint8_t *out, int value) noexcept nogil:
    out[0], out[1] = value >> 8 & 0xFF, value & 0xFF
    return out + 2


cdef inline uint8_t *put(uint8_t *out, Bytes what) noexcept nogil:
    memcpy(out, what.data, what.size)
    return out + what.size


cdef inline uint8_t *put32(uint8_t *out, uint32_t value) noexcept nogil:
    return put16(put16(out, value >> 16), value & 0xFFFF)


cdef inline Bytes above(Bytes name) noexcept nogil:
    """A name without its first label."""
    return bytes_at(name.data + name.data[0] + 1, name.size - name.data[0] - 1)


cdef inline uint64_t scrambled(uint64_t bits) noexcept nogil:
    """The last step of SplitMix64."""
    bits = (bits ^ bits >> 30) * 0xBF58476D1CE4E5B9ULL
    bits = (bits ^ bits >> 27) * 0x94D049BB133111EBULL
    return bits ^ bits >> 31
