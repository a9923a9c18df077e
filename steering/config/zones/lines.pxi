# Reads one line of a zone file, or several within parentheses. Each function gives up on anything unusual.

cdef extern from "<arpa/inet.h>" nogil:
    enum: AF_INET, AF_INET6
    int inet_pton(int, const char *, void *)

cdef enum:
    MAX_WORDS = 64
    MAX_DATA = MAX_WORDS * 256
    MAX_TTL = 0x7FFFFFFF
    TXT = 16
    NAPTR = 35
    SSHFP = 44
    TLSA = 52
    CAA = 257

cdef struct Word:
    Bytes text  # Without its quotes.
    bint is_quoted

cdef struct Line:
    Word words[MAX_WORDS]
    int count, newlines
    bint has_owner
    const uint8_t *end
    Record record
    uint8_t key[MAX_KEY]
    uint8_t data[MAX_DATA]

# A `Cursor` as C sees it. A TTL of -1 is none.
cdef struct Reading:
    const uint8_t *end
    Bytes apex
    uint8_t origin[MAX_NAME]
    uint8_t owner[MAX_NAME]
    int origin_size, owner_size
    int64_t default_ttl, last_ttl
    bint names_the_zone  # Whether a record would read otherwise in a zone of another name.

cdef struct Kind:
    const char *name
    int type
    const char *fields

# The fields of each type's data. 1, 2 and 4 are numbers of so many bytes, and `t` is a time such as 1h. `n` is a
# name, and `a` and `6` are addresses. `s` is a string after its length, and `v` one without. `g` is a CAA tag.
# `S` is strings, and `h` is hexadecimal digits, to the end of the line.
cdef Kind KINDS[15]
KINDS[:] = [
    Kind(b"a", A, b"a"), Kind(b"aaaa", AAAA, b"6"), Kind(b"cname", CNAME, b"n"), Kind(b"ptr", PTR, b"n"),
    Kind(b"txt", TXT, b"S"), Kind(b"ns", NS, b"n"), Kind(b"mx", MX, b"2n"), Kind(b"srv", SRV, b"222n"),
    Kind(b"soa", SOA, b"nn4tttt"), Kind(b"caa", CAA, b"1gv"), Kind(b"dname", DNAME, b"n"), Kind(b"ds", DS, b"211h"),
    Kind(b"naptr", NAPTR, b"22sssn"), Kind(b"sshfp", SSHFP, b"11h"), Kind(b"tlsa", TLSA, b"111h"),
]

cdef bint ENDS_WORD[256]
cdef bint IN_LABEL[256]
for byte in range(256):
    ENDS_WORD[byte] = byte <= 32 or byte >= 127 or byte in b'"();\\'
    IN_LABEL[byte] = bytes([byte]).isalnum() or byte in b"-_*/+"


cdef begin_reading(Reading *reading, bytes apex, cursor):
    cdef bytes origin = cursor.origin[:MAX_NAME], owner = cursor.owner[:MAX_NAME]
    reading.apex, reading.names_the_zone = view_of(apex), False
    reading.origin_size = put(reading.origin, view_of(origin)) - reading.origin
    reading.owner_size = put(reading.owner, view_of(owner)) - reading.owner
    reading.default_ttl = -1 if cursor.default_ttl is None else cursor.default_ttl
    reading.last_ttl = -1 if cursor.last_ttl is None else cursor.last_ttl


cdef bint split(const uint8_t *at, const uint8_t *end, Line *line) noexcept nogil:
    """Cut a line into words. Only one that ends in a newline is taken."""
    cdef bint is_open = False
    cdef Word *word
    line.count, line.newlines, line.has_owner = 0, 0, at[0] != c' ' and at[0] != c'\t'
    while at and at < end:
        if at[0] == c' ' or at[0] == c'\t':
            at += 1
        elif at[0] == c'\n':
            at, line.newlines = at + 1, line.newlines + 1
            if not is_open:
                line.end = at
                return True
        elif at[0] == c';':
            at = <const uint8_t *>memchr(at, c'\n', end - at)
        elif at[0] == (c')' if is_open else c'(') and line.count > line.has_owner:
            at, is_open = at + 1, not is_open
        elif line.count == MAX_WORDS or (ENDS_WORD[at[0]] and at[0] != c'"'):
            return False
        else:
            word, line.count = &line.words[line.count], line.count + 1
            word.is_quoted = at[0] == c'"'
            word.text.data = at = at + word.is_quoted
            if word.is_quoted:
                while at < end and at[0] != c'"' and at[0] >= 32:
                    at += 2 if at[0] == c'\\' and at + 1 < end and at[1] >= 32 else 1
                if at == end or at[0] != c'"':
                    return False
            else:
                while at < end and not ENDS_WORD[at[0]]:
                    at += 1
                if at < end and at[0] == c'"':
                    return False
            word.text.size = at - word.text.data
            at += word.is_quoted
    return False


cdef inline bint is_word(const Word *word, const char *text) noexcept nogil:
    cdef int index
    for index in range(word.text.size):
        if lower(word.text.data[index]) != text[index]:
            return False
    return not word.is_quoted and not text[word.text.size]


cdef int64_t read_number(const Word *word, int64_t most, bint with_units) noexcept nogil:
    """-1 unless it is a number up to `most`. Units are those of a TTL, as in 1h30m."""
    cdef int64_t total = 0, number = -1, unit
    cdef int index
    cdef uint8_t letter
    if word.is_quoted or word.text.size > 24:
        return -1
    for index in range(word.text.size):
        letter = lower(word.text.data[index])
        if c'0' <= letter <= c'9':
            number = max(number, 0) * 10 + letter - c'0'
            if number > most:
                return -1
            continue
        unit = 1 if letter == c's' else 60 if letter == c'm' else 3600 if letter == c'h' else 0
        unit = 86400 if letter == c'd' else 604800 if letter == c'w' else unit
        if not with_units or not unit or number < 0 or c'0' <= word.text.data[word.text.size - 1] <= c'9':
            return -1
        total, number = total + number * unit, -1
    total += max(number, 0)
    return total if total <= most else -1


cdef inline bint is_absolute(const Word *word) noexcept nogil:
    return word.text.data[word.text.size - 1] == c'.'


cdef inline bint repeats_apex(Bytes name, Bytes apex) noexcept nogil:
    """Whether it may have the zone's name twice. That gets a warning, since a final dot is probably missing."""
    cdef int at = name.size - 2 * apex.size + 1
    return at >= 0 and same_but_for_case(name.data + at, apex.data, apex.size - 1)


cdef int read_name(const Reading *reading, const Word *word, uint8_t *out) noexcept nogil:
    """Write the name, and return its size: 0 to give up."""
    cdef Bytes text = word.text, origin = bytes_at(reading.origin, reading.origin_size)
    cdef int index, start = 0, size = text.size + 1
    if word.is_quoted:
        return 0
    if text.size == 1 and text.data[0] == c'.':
        out[0] = 0
        return 1
    if text.size == 1 and text.data[0] == c'@':
        size = 0
    elif is_absolute(word):
        size, origin = text.size, bytes_at(b"\0", 1)
    if size + origin.size > MAX_NAME:
        return 0
    for index in range(size):
        if index == size - 1 or text.data[index] == c'.':
            if not 0 < index - start < 64:
                return 0
            out[start], start = index - start, index + 1
        elif IN_LABEL[text.data[index]]:
            out[index + 1] = text.data[index]
        else:
            return 0
    put(out + size, origin)
    size += origin.size
    return 0 if repeats_apex(bytes_at(out, size), reading.apex) else size


cdef int read_string(const Word *word, uint8_t *out, bint is_ascii) noexcept nogil:
    """Write up to 255 bytes, and return their number: -1 to give up."""
    cdef const uint8_t *at = word.text.data
    cdef const uint8_t *end = at + word.text.size
    cdef int size = 0, byte
    while at < end:
        byte, at = at[0], at + 1
        if byte == c'@' and not word.is_quoted:  # It may be gdnsd's @Z or @F.
            return -1
        if byte == c'\\':
            byte, at = at[0], at + 1
            if byte >= 127:
                return -1
            if c'0' <= byte <= c'9':
                if end - at < 2 or not (c'0' <= at[0] <= c'9' and c'0' <= at[1] <= c'9'):
                    return -1
                byte, at = (byte - c'0') * 100 + (at[0] - c'0') * 10 + at[1] - c'0', at + 2
        if byte > (126 if is_ascii else 255) or size == 255:
            return -1
        out[size], size = byte, size + 1
    return size


cdef int read_address(const Word *word, int family, uint8_t *out) noexcept nogil:
    cdef char text[48]
    if word.is_quoted or word.text.size >= 48:
        return 0
    put(<uint8_t *>text, word.text)[0] = 0
    return 0 if inet_pton(family, text, out) != 1 else 4 if family == AF_INET else 16


cdef int read_hex(const Word *word, uint8_t *out) noexcept nogil:
    cdef int index, digit
    if word.is_quoted or word.text.size % 2 or word.text.size > 512:
        return 0
    for index in range(word.text.size):
        digit = lower(word.text.data[index])
        digit = digit - c'0' if c'0' <= digit <= c'9' else digit - c'a' + 10 if c'a' <= digit <= c'f' else -1
        if digit < 0:
            return 0
        out[index // 2] = out[index // 2] | digit if index % 2 else digit << 4
    return word.text.size // 2


cdef int read_field(Reading *reading, char field, const Word *word, uint8_t *out) noexcept nogil:
    """Write at most 256 bytes, and return their number: 0 to give up."""
    cdef int size, index
    cdef int64_t number
    if field == c'n':
        size = read_name(reading, word, out)
        reading.names_the_zone |= size > 0 and not is_absolute(word)
        return size
    if field == c'a' or field == c'6':
        return read_address(word, AF_INET if field == c'a' else AF_INET6, out)
    if field == c'h':
        return read_hex(word, out)
    if field == c'v':
        return max(0, read_string(word, out, True))
    if field == c's' or field == c'S' or field == c'g':
        out[0] = size = read_string(word, out + 1, field != c'S')
        for index in range(1, size + 1 if field == c'g' else 0):
            if not (c'a' <= lower(out[index]) <= c'z' or c'0' <= out[index] <= c'9'):
                return 0
        return 0 if field == c'g' and not size else size + 1
    size = 4 if field == c't' else field - c'0'
    number = read_number(word, (<int64_t>1 << 8 * size) - 1, field == c't')
    for index in range(size):
        out[index] = number >> 8 * (size - 1 - index) & 0xFF
    return size if number >= 0 else 0


cdef bint read_data(Reading *reading, const char *field, Line *line, int first) noexcept nogil:
    cdef int size = 0, more, index
    cdef bint is_whole = False
    for index in range(first, line.count):
        more = read_field(reading, field[0], &line.words[index], line.data + size) if field[0] else 0
        if not more:
            return False
        size += more
        is_whole = field[0] == c'S' or field[0] == c'h'
        field += not is_whole
    line.record.size = size
    if field[0] and not is_whole:
        return False
    # A digest's length must suit its type.
    if line.record.type == DS:
        return size - 4 == (20 if line.data[3] == 1 else 32 if line.data[3] == 2 else 48 if line.data[3] == 4 else -1)
    if line.record.type == SSHFP:
        return size - 2 == (20 if line.data[1] == 1 else 32 if line.data[1] == 2 else -1)
    if line.record.type == TLSA:
        return size - 3 == (32 if line.data[2] == 1 else 64 if line.data[2] == 2 else -1)
    return True


cdef bint read_record(Reading *reading, Line *line) noexcept nogil:
    """Fill in the line's record, key and data. `reading` moves on only if that works."""
    cdef uint8_t written[MAX_NAME]
    cdef Bytes owner = bytes_at(reading.owner, reading.owner_size)
    cdef int at = line.has_owner, key_size, index
    cdef int64_t ttl = -1
    cdef const Kind *kind = NULL
    if line.has_owner:
        owner = bytes_at(written, read_name(reading, &line.words[0], written))
    elif repeats_apex(owner, reading.apex):
        return False
    key_size = make_key(owner, reading.apex, line.key) if owner.size else -1
    while at < line.count and key_size >= 0 and not kind:
        if ttl < 0 and c'0' <= line.words[at].text.data[0] <= c'9':
            ttl = read_number(&line.words[at], MAX_TTL, True)
            if ttl < 0:
                return False
        elif not is_word(&line.words[at], b"in"):
            for index in range(sizeof(KINDS) // sizeof(Kind)):
                if is_word(&line.words[at], KINDS[index].name):
                    kind = &KINDS[index]
                    break
            else:
                return False
        at += 1
    if not kind or (kind.type == SOA and key_size) or (kind.type == CNAME and not key_size):
        return False
    cdef int64_t used = ttl if ttl >= 0 else reading.default_ttl if reading.default_ttl >= 0 else reading.last_ttl
    line.record.type, line.record.key_size, line.record.ttl = kind.type, key_size, used
    if not 0 <= used <= MAX_TTL or not read_data(reading, kind.fields, line, at):
        return False
    if ttl >= 0:
        reading.last_ttl = ttl
    if line.has_owner:
        reading.owner_size = put(reading.owner, owner) - reading.owner
        reading.names_the_zone |= is_absolute(&line.words[0])
    return True
