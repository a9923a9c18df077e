# Cookies and rate limiting, as in `protocol/cookies.py` and `protocol/ratelimit.py`.

cdef enum:
    FULL_COOKIE = 24

cdef int BUCKET_BITS = ratelimit.BUCKET_BITS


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
    """SipHash-2-4 of a cookie's first 16 bytes and the source, as a big-endian number."""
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
