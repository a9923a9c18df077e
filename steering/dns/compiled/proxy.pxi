# Takes a PROXY header off a datagram, as `protocol/proxy.py` does.

cdef bint is_proxy(const View *view, Bytes address) noexcept nogil:
    cdef uint64_t high = 0, low = 0xFFFF00000000ULL | big_endian(address.data, 4)
    if address.size == 16:
        high, low = big_endian(address.data, 8), big_endian(address.data + 8, 8)
    cdef const uint64_t *network
    cdef int index
    for index in range(view.proxy_count):
        network = view.proxies + 4 * index
        if high & network[2] == network[0] and low & network[3] == network[1]:
            return True
    return False


cdef void unwrap(const View *view, Asking *asking) noexcept nogil:
    """Strip a trusted proxy's header, and take the client that it names as the source.

    A header that names no IP address stays on, so the packet fails to parse and goes to Python.
    """
    cdef const uint8_t *data = asking.packet.data
    if not view.proxy_count or asking.packet.size < 16 or memcmp(data, b"\r\n\r\n\0\r\nQUIT\n\x21", 13):
        return
    cdef int size = 4 if data[13] >> 4 == 1 else 16 if data[13] >> 4 == 2 else 0, end = 16 + get16(data + 14)
    if size and 16 + 2 * size + 4 <= end <= asking.packet.size and is_proxy(view, asking.source):
        asking.source, asking.port = bytes_at(data + 16, size), get16(data + 16 + 2 * size)
        asking.packet = bytes_at(data + end, asking.packet.size - end)
