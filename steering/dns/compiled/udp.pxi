# Receives and sends datagrams in batches, without the GIL.

cdef enum:
    BATCH = 64
    # A busy worker pauses after a small batch, as a network card holds back its interrupts: waking for each
    # query costs more than answering it.
    BUSY_BATCH = 4
    PAUSE_US = 50

cdef struct Datagram:
    # A query, after its *route*: the addresses that it came from and went to, which its reply needs.
    sockaddr_in6 peer
    uint64_t control[8]
    size_t peer_size, control_size, size
    uint8_t query[MAX_PACKET]

cdef int DROPPED_BUSY = counters.DROPPED_BUSY, DROPPED_UNSENT = counters.DROPPED_UNSENT


cdef class CompiledUdp(CompiledPath):
    """Serves one socket with two threads, so that ordinary queries never wait for Python.

    One runs `serve_ordinary` without the GIL. The other takes the remaining queries from `next_other`.
    """

    cdef CompiledTable in_use
    # A pipe of pointers to the datagrams that are left to Python. Its size bounds that backlog.
    cdef int backlog_reader, backlog_writer
    cdef Datagram datagrams[BATCH]
    cdef uint8_t replies[BATCH][MAX_PACKET]
    cdef iovec vectors_in[BATCH]
    cdef iovec vectors_out[BATCH]
    cdef mmsghdr incoming[BATCH]
    cdef mmsghdr outgoing[BATCH]

    def __cinit__(self):
        self.backlog_reader = self.backlog_writer = -1

    def __init__(self, CompiledTable table not None, *shared):
        super().__init__(table, *shared)
        self.in_use = table
        self.backlog_reader, self.backlog_writer = os.pipe()
        os.set_blocking(self.backlog_writer, False)

    def __dealloc__(self):
        close(self.backlog_reader)
        close(self.backlog_writer)

    def serve_ordinary(self, int descriptor):
        cdef int count = BATCH, index
        with nogil:
            while True:
                for index in range(count):
                    self.make_room(index)
                count = recvmmsg(descriptor, self.incoming, BATCH, MSG_WAITFORONE, NULL)
                if count < 0 and errno != EINTR and errno != ENOMEM:
                    break
                if <void *>self.latest != <void *>self.in_use:
                    with gil:
                        self.in_use = self.latest
                send_all(descriptor, self.outgoing, self.answer_batch(count), self.tally.counts)
                if BUSY_BATCH <= count < BATCH // 2:
                    usleep(PAUSE_US)
        raise OSError(errno, os.strerror(errno))

    def next_other(self):
        """Wait for a datagram that is left to Python. Returns it, its source and port, and a route for `send`."""
        cdef Datagram *datagram = NULL
        with nogil:
            while read(self.backlog_reader, &datagram, sizeof(datagram)) < 0:
                pass  # Interrupted.
        cdef Bytes source = source_of(datagram)
        try:
            route = (<char *>datagram)[:datagram.query - <uint8_t *>datagram]
            return datagram.query[:datagram.size], source.data[:source.size], port_of(datagram), route
        finally:
            free(datagram)

    def send(self, int descriptor, bytes route not None, bytes reply not None):
        """Whether the kernel took the reply. Any thread may call it."""
        cdef Datagram datagram
        cdef msghdr message
        cdef iovec vector
        cdef ssize_t sent
        memcpy(&datagram, <char *>route, min(<size_t>len(route), sizeof(datagram)))
        address_reply(&message, &vector, &datagram, view_of(reply))
        with nogil:
            sent = sendmsg(descriptor, &message, 0)
        return sent >= 0

    cdef void make_room(self, int index) noexcept nogil:
        cdef Datagram *datagram = &self.datagrams[index]
        cdef msghdr *header = &self.incoming[index].msg_hdr
        self.vectors_in[index].iov_base, self.vectors_in[index].iov_len = datagram.query, MAX_PACKET
        header.msg_iov, header.msg_iovlen = &self.vectors_in[index], 1
        header.msg_name, header.msg_namelen = &datagram.peer, sizeof(datagram.peer)
        header.msg_control, header.msg_controllen = datagram.control, sizeof(datagram.control)

    cdef int answer_batch(self, int count) noexcept nogil:
        """Fill `outgoing`, and return the number of replies in it."""
        cdef int ready = 0, index, size
        cdef Datagram *datagram
        cdef Bytes reply
        cdef Asking asking
        asking.now, asking.tcp = time(NULL), False
        for index in range(count):
            datagram = &self.datagrams[index]
            datagram.size = self.incoming[index].msg_len
            datagram.peer_size = self.incoming[index].msg_hdr.msg_namelen
            datagram.control_size = self.incoming[index].msg_hdr.msg_controllen
            asking.packet, asking.source = bytes_at(datagram.query, datagram.size), source_of(datagram)
            asking.port, asking.draw = port_of(datagram), self.draw()
            unwrap(&self.in_use.view, &asking)
            size = answer(&self.in_use.view, &self.tally, &asking, self.replies[ready])
            if size == NOT_ORDINARY:
                self.hand_over(datagram)
            elif size:
                reply = bytes_at(self.replies[ready], size)
                self.sample(&self.in_use.view, &asking, reply)
                address_reply(&self.outgoing[ready].msg_hdr, &self.vectors_out[ready], datagram, reply)
                ready += 1
        return ready

    cdef void hand_over(self, const Datagram *datagram) noexcept nogil:
        cdef size_t size = datagram.query + datagram.size - <uint8_t *>datagram
        cdef void *copy = malloc(size)
        if copy:
            memcpy(copy, datagram, size)
        if not copy or write(self.backlog_writer, &copy, sizeof(copy)) < 0:
            free(copy)
            self.tally.counts[DROPPED_BUSY] += 1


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


cdef void send_all(int descriptor, mmsghdr *messages, int count, uint64_t *counts) noexcept nogil:
    cdef int done = 0, sent
    while done < count:
        sent = sendmmsg(descriptor, messages + done, count - done, 0)
        if sent > 0:
            done += sent
        elif errno != EINTR:
            counts[DROPPED_UNSENT] += 1
            done += 1
