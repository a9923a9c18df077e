# The queues in which datagrams wait for Python. Each kind of work has its own, so that none can crowd out another.

cdef enum:
    SHARE_BITS = 12

cdef struct Datagram:
    # A query, after its *route*: its socket, and the addresses that it came from and went to.
    sockaddr_in6 peer
    uint64_t control[8]
    size_t peer_size, control_size, size
    int descriptor
    uint32_t shares[2]  # Those of its lane that it counts against.
    uint8_t query[MAX_PACKET]


cdef class Lane:
    """A pipe of pointers to datagrams, which holds some thousands.

    One network may have only `most` of them, and one of its ports an eighth of that. So a flood from there takes
    no other client's place, and delays it only briefly.
    """

    cdef int reader, writer, most
    cdef uint64_t seed
    cdef uint64_t counts[2][1 << SHARE_BITS]
    cdef readonly uint64_t waiting

    def __cinit__(self, int most):
        self.reader = self.writer = -1
        self.reader, self.writer = os.pipe()
        self.most, self.seed = most, int.from_bytes(os.urandom(8))
        os.set_blocking(self.writer, False)

    def __dealloc__(self):
        close(self.reader)
        close(self.writer)

    def next(self):
        """Wait for a datagram. Returns it, its source and port, and a route for `send_reply`."""
        cdef Datagram *datagram
        with nogil:
            datagram = self.take()
        cdef Bytes source = source_of(datagram)
        try:
            route = (<char *>datagram)[:datagram.query - <uint8_t *>datagram]
            return datagram.query[:datagram.size], source.data[:source.size], port_of(datagram), route
        finally:
            free(datagram)

    cdef bint offer(self, Datagram *datagram, const Asking *asking) noexcept nogil:
        cdef Bytes source = unmapped(asking.source)
        cdef uint64_t network = mixed(bytes_at(source.data, 3 if source.size == 4 else 7), self.seed)
        datagram.shares[0] = network >> 64 - SHARE_BITS
        datagram.shares[1] = mixed(source, self.seed ^ <uint64_t>asking.port << 32) >> 64 - SHARE_BITS
        if self.counts[0][datagram.shares[0]] >= self.most or self.counts[1][datagram.shares[1]] >= self.most // 8:
            return False
        cdef size_t size = datagram.query + datagram.size - <uint8_t *>datagram
        cdef void *copy = malloc(size)
        if not copy:
            return False
        memcpy(copy, datagram, size)
        self.count(datagram, 1)
        if write(self.writer, &copy, sizeof(copy)) < 0:
            self.count(datagram, -1)
            free(copy)
            return False
        return True

    cdef Datagram *take(self) noexcept nogil:
        """The caller frees it."""
        cdef Datagram *datagram = NULL
        while read(self.reader, &datagram, sizeof(datagram)) < 0:
            pass  # Interrupted.
        self.count(datagram, -1)
        return datagram

    cdef void count(self, const Datagram *datagram, int change) noexcept nogil:
        __sync_fetch_and_add(&self.counts[0][datagram.shares[0]], change)
        __sync_fetch_and_add(&self.counts[1][datagram.shares[1]], change)
        __sync_fetch_and_add(&self.waiting, change)


def send_reply(bytes route not None, bytes reply not None):
    """Whether the kernel took it. Any thread may call this."""
    cdef Datagram datagram
    cdef msghdr message
    cdef iovec vector
    cdef ssize_t sent
    memcpy(&datagram, <char *>route, min(<size_t>len(route), sizeof(datagram)))
    address_reply(&message, &vector, &datagram, view_of(reply))
    with nogil:
        sent = sendmsg(datagram.descriptor, &message, 0)
    return sent >= 0


cdef inline Bytes source_of(Datagram *datagram) noexcept nogil:
    if datagram.peer.sin6_family == AF_INET:
        return bytes_at(<uint8_t *>&(<sockaddr_in *>&datagram.peer).sin_addr, 4)
    return bytes_at(<uint8_t *>&datagram.peer.sin6_addr, 16)


cdef inline int port_of(Datagram *datagram) noexcept nogil:
    return get16(<uint8_t *>&datagram.peer.sin6_port)  # IPv4 has it in the same place.


cdef void address_reply(msghdr *header, iovec *vector, Datagram *datagram, Bytes reply) noexcept nogil:
    memset(header, 0, sizeof(msghdr))
    vector.iov_base, vector.iov_len = <void *>reply.data, reply.size
    header.msg_iov, header.msg_iovlen = vector, 1
    header.msg_name, header.msg_namelen = &datagram.peer, datagram.peer_size
    header.msg_control, header.msg_controllen = datagram.control, datagram.control_size
    # On a wildcard address: reply from the address that was asked, by whichever interface has the route.
    cdef cmsghdr *control = CMSG_FIRSTHDR(header)
    if control and control.cmsg_level == IPPROTO_IP:
        (<in_pktinfo *>CMSG_DATA(control)).ipi_ifindex = 0
        (<in_pktinfo *>CMSG_DATA(control)).ipi_spec_dst = (<in_pktinfo *>CMSG_DATA(control)).ipi_addr
    elif control:
        (<in6_pktinfo *>CMSG_DATA(control)).ipi6_ifindex = 0
