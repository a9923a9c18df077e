# Writes RRSIG records from the shared table of `protocol/signatures.py`. Python makes any that it lacks.

cdef enum:
    RRSIG = 46

# What a signature is over. `datas` has each record's length and data, and `sum` is their part of the tag.
cdef struct Unsigned:
    Bytes source, datas
    int type
    uint32_t ttl
    uint64_t sum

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


cdef inline uint64_t mixed(Bytes content, uint64_t seed) noexcept nogil:
    return scrambled(hashed(content, seed))


cdef bint sign_in_python(
    const Writer *writer, const SigningKey *key, const Unsigned *records, uint64_t tag, uint8_t *rrsig
) noexcept with gil:
    cdef const uint8_t *at = records.datas.data
    cdef Bytes apex = writer.zone.apex
    cdef bytes made
    datas = []
    while at < records.datas.data + records.datas.size:
        datas.append((at + 2)[:get16(at)])
        at += 2 + get16(at)
    names = apex.data[:apex.size], records.source.data[:records.source.size]
    made = (<object>writer.tally.sign)(tag, writer.now, *names, records.type, records.ttl, datas, <object>key.key)
    memcpy(rrsig + 8, <char *>made, 8)
    memcpy(rrsig + 18 + apex.size, <char *>made + 8, 64)
    return True


cdef void write_signatures(Writer *writer, Bytes owner, const Unsigned *records) noexcept nogil:
    cdef const Zone *zone = writer.zone
    cdef const SigningKey *key
    cdef uint8_t *rrsig
    cdef uint64_t tag
    cdef Bytes rest = above(records.source) if get16(records.source.data) == 0x012A else records.source
    cdef int labels = 0, number, size = 18 + zone.apex.size + 64
    while rest.size > 1:
        labels, rest = labels + 1, above(rest)
    for number in range(zone.key_count):
        key = &zone.keys[number]
        write_head(writer, owner, RRSIG, records.ttl, size)
        rrsig = reserve(writer, size)
        if not rrsig:
            return
        put32(put16(put16(rrsig, records.type), key.algorithm << 8 | labels), records.ttl)
        put(put16(rrsig + 16, key.tag), zone.apex)
        tag = mixed(records.source, key.seed ^ <uint64_t>records.type << 48 ^ <uint64_t>records.ttl << 16) + records.sum
        if not put_signature(<const Signed *>writer.tally.signatures, tag, writer.now, zone.apex.size, rrsig):
            if not (writer.tally.sign and sign_in_python(writer, key, records, tag, rrsig)):
                writer.lacks_signature = True


cdef void write_signed_set(
    Writer *writer, Bytes owner, Bytes source, const RecordSet *records, uint32_t ttl
) noexcept nogil:
    """With signatures only if the reply has them. `source` is the owner in the zone, which may be a wildcard."""
    write_set(writer, owner, records, ttl)
    if not writer.signs or writer.is_full:
        return
    cdef const uint8_t *at = <const uint8_t *>(records + 1)
    cdef Unsigned to_sign = Unsigned(source, bytes_at(at, records.size), records.type, ttl, 0)
    for _ in range(records.count):
        to_sign.sum += mixed(data_at(at), 0)
        at += 2 + get16(at)
    write_signatures(writer, owner, &to_sign)
