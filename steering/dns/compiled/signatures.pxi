# Completes RRSIG records from the shared table of `protocol/signatures.py`. It never signs.

# One entry of that table.
cdef struct Signed:
    uint64_t tag, check
    uint64_t words[9]  # The expiration and the inception, and then the signature.

cdef uint64_t SIGNATURE_SETS = signatures.SETS
cdef int SIGNATURE_WAYS = signatures.WAYS
cdef uint32_t YOUNGEST = signatures.YOUNGEST_S
cdef uint32_t RENEWAL = signatures.RENEWAL_S, RENEWAL_SPREAD = signatures.RENEWAL_SPREAD_S


cdef bint put_signature(
    const Signed *table, uint64_t tag, uint32_t now, int apex_size, uint8_t *rrsig
) noexcept nogil:
    """False if the table has no signature for the tag, or one that is due to be renewed."""
    cdef const Signed *ways = table + (tag & SIGNATURE_SETS - 1) * SIGNATURE_WAYS
    cdef int way = 0, index
    while ways[way].tag != tag:
        way += 1
        if way == SIGNATURE_WAYS:
            return False
    cdef Signed found = ways[way]
    cdef uint64_t check = tag ^ found.check
    for index in range(9):
        check ^= found.words[index]
    cdef uint32_t age = now - <uint32_t>big_endian(<uint8_t *>found.words + 4, 4)
    if check or not YOUNGEST <= age < RENEWAL + <uint32_t>(tag >> 32) % RENEWAL_SPREAD:
        return False
    memcpy(rrsig + 8, found.words, 8)
    memcpy(rrsig + 18 + apex_size, &found.words[1], 64)
    return True
