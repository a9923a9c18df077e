# A `Table` as C sees it, and the search for a question's prepared reply.

from array import array

LOW_HALF = 0xFFFFFFFFFFFFFFFF

cdef enum:
    MAX_PACKET = 4096
    MAX_LIST = 16
    LISTED_TYPES = 512  # No type from here on is treated or counted specially.

cdef bint IS_UNANSWERED[LISTED_TYPES]
for type_ in range(LISTED_TYPES):
    IS_UNANSWERED[type_] = type_ in authority.UNANSWERED_TYPES

# `table/prepared.py` lays these out.
cdef struct Slot:
    uint32_t name_at, name_size, own_table, table_below, signed_table, gaps

cdef struct Reply:
    uint32_t flags, answers, authorities, apex_size, data_at
    uint32_t steered_type, domain, steered_at, steered_owner, otherwise
    uint32_t end_count, pointer_count, signature_count  # The Ends, pointers and Signatures follow, in this order.

# A size to which a reply's sections may be cut: one of `Sections.ends`.
cdef struct End:
    uint32_t size, additionals

cdef struct Signature:
    uint32_t at, of_steered, tag_high, tag_low

cdef struct Ranges:
    # `Ranges` of `model/clients.py`. Each range's first address is left-aligned in 128 bits, and cut into a
    # high and a low word. IPv4 needs no `lows`.
    const uint64_t *highs
    const uint64_t *lows
    const int32_t *groups
    size_t count

# A whole `Table` as plain pointers and numbers, which can be read without the GIL.
cdef struct View:
    const Slot *slots
    const uint32_t *reply_words
    const uint8_t *reply_data
    uint32_t slot_mask, refusals
    Ranges v4, v6
    int default_group, domain_count, max_udp_size
    uint64_t cookie_secret[2]
    uint32_t responses_per_second, slip, ipv4_prefix, ipv6_prefix
    uint64_t multiplier
    bint replies_lag
    const uint64_t *proxies  # Four words each: the halves of the first address, and of the mask.
    int proxy_count
    uint64_t logged_below  # A query is logged if 32 random bits are below this.
    const Bytes *records
    const uint64_t *record_tags
    const uint32_t *words
    const uint32_t *starts
    uint64_t *flow_counts


cdef void *keep(list kept, owner) except? NULL:
    kept.append(owner)
    return address_of(owner)


cdef class CompiledTable:
    """Owns a `View` of `table`, and keeps alive what that points to.

    If the map of clients is the same as in `previous`, its converted arrays are reused.
    """

    cdef View view
    cdef object table
    cdef list for_clients, kept

    def __init__(self, table, CompiledTable previous=None):
        self.table, self.for_clients, self.kept = table, [], []
        if previous is not None and previous.table.setup.clients is table.setup.clients:
            self.view.v4, self.view.v6, self.for_clients = previous.view.v4, previous.view.v6, previous.for_clients
        else:
            self.view.v4 = self.take_ranges(table.setup.clients.v4)
            self.view.v6 = self.take_ranges(table.setup.clients.v6)
        self.take_settings(table.setup)
        self.take_replies(table.setup.replies)
        cdef Bytes *records = <Bytes *>keep(self.kept, bytearray(len(table.answers.records) * sizeof(Bytes)))
        for index, record in enumerate(table.answers.records):
            records[index] = view_of(record)
        if table.setup.authority.signed:
            tags = array("Q", map(signatures.content_tag, table.answers.records))
            self.view.record_tags = <uint64_t *>keep(self.kept, tags)
        self.view.records = records
        self.view.words = <uint32_t *>address_of(table.answers.words)
        self.view.starts = <uint32_t *>address_of(table.answers.starts)
        self.view.flow_counts = <uint64_t *>address_of(table.flow_counts)

    cdef take_settings(self, setup):
        cdef View *view = &self.view
        view.default_group, view.domain_count = setup.default_group, setup.domain_count
        view.max_udp_size = min(setup.max_udp_size, MAX_PACKET)
        view.cookie_secret[0] = int.from_bytes(setup.cookie_secret[:8], "little")
        view.cookie_secret[1] = int.from_bytes(setup.cookie_secret[8:], "little")
        view.replies_lag, view.logged_below = setup.replies_lag, round(setup.logged_share * 2.0**32)
        halves = [half for network in setup.proxies for number in network for half in (number >> 64, number & LOW_HALF)]
        view.proxies, view.proxy_count = <uint64_t *>keep(self.kept, array("Q", halves)), len(setup.proxies)
        if (limit := setup.rate_limit) is not None:
            view.responses_per_second, view.slip, view.ipv4_prefix, view.ipv6_prefix, view.multiplier = limit

    cdef take_replies(self, replies):
        self.view.slots = <Slot *>address_of(replies.slots)
        self.view.slot_mask = len(replies.slots) * sizeof(uint32_t) // sizeof(Slot) - 1
        self.view.reply_words = <uint32_t *>address_of(replies.words)
        self.view.reply_data, self.view.refusals = view_of(replies.data).data, replies.refusals

    cdef Ranges take_ranges(self, ranges) except *:
        cdef Ranges result
        result.count, result.lows = len(ranges.starts), NULL
        result.groups = <int32_t *>keep(self.for_clients, array("i", ranges.groups))
        if ranges.bits == 32:
            highs = array("Q", map((1 << 32).__mul__, ranges.starts))
        else:
            highs = array("Q", map((64).__rrshift__, ranges.starts))
            lows = array("Q", map(LOW_HALF.__and__, ranges.starts))
            result.lows = <uint64_t *>keep(self.for_clients, lows)
        result.highs = <uint64_t *>keep(self.for_clients, highs)
        return result


cdef const Slot *find_name(const View *view, const uint8_t *name, int size) noexcept nogil:
    """The name's slot, or NULL. It is hashed 8 bytes at a time, so seven zero bytes must follow it."""
    cdef uint64_t word, mixed = 0
    cdef int offset
    for offset in range((size + 7) // 8):
        memcpy(&word, name + 8 * offset, 8)
        mixed = (mixed ^ word) * 0x9E3779B97F4A7C15ULL
        mixed ^= mixed >> 32
    cdef const Slot *slot = &view.slots[mixed & view.slot_mask]
    while slot.name_size:
        if slot.name_size == <uint32_t>size and not memcmp(view.reply_data + slot.name_at, name, size):
            return slot
        mixed += 1
        slot = &view.slots[mixed & view.slot_mask]
    return NULL


cdef uint32_t find_gap(const View *view, const uint32_t *gaps, const uint8_t *label) noexcept nogil:
    """The response table of the gap that a missing label falls in: see `PreparedReplies.words`."""
    cdef uint32_t low = 0, high = gaps[1], middle
    cdef const uint8_t *child
    cdef int order
    while low < high:
        middle = (low + high) // 2
        child = view.reply_data + gaps[2 + 2 * middle]
        order = memcmp(child + 1, label + 1, min(child[0], label[0]))
        if order < 0 or order == 0 and child[0] < label[0]:
            low = middle + 1
        else:
            high = middle
    return gaps[1 + 2 * low] if low else gaps[0]


cdef uint32_t find_response_table(const View *view, const Query *query) noexcept nogil:
    if query.class_ != 1 or query.type < LISTED_TYPES and IS_UNANSWERED[query.type]:
        return view.refusals
    cdef bint dnssec = query.opt and query.opt[7] & 0x80
    cdef int offset = 0, child = 0
    cdef const Slot *slot = find_name(view, query.name, query.name_size)
    if slot:
        return slot.signed_table if dnssec else slot.own_table
    while not slot:  # The root always has a slot.
        child, offset = offset, offset + query.name[offset] + 1
        slot = find_name(view, query.name + offset, query.name_size - offset)
    if dnssec and slot.gaps:
        return find_gap(view, view.reply_words + slot.gaps, query.name + child)
    return slot.table_below


cdef const Reply *find_reply(const View *view, const Query *query) noexcept nogil:
    """NULL if none is prepared."""
    if view.replies_lag and query.name_size > 16 and not memcmp(query.name, b"\x0f_acme-challenge", 16):
        return NULL
    cdef const uint32_t *by_qtype = view.reply_words + find_response_table(view, query)
    cdef uint32_t place = by_qtype[0], index
    for index in range(by_qtype[1]):
        if by_qtype[2 + 2 * index] == <uint32_t>query.type:
            place = by_qtype[3 + 2 * index]
    return <const Reply *>(view.reply_words + place) if place else NULL
