# Receives and sends datagrams in batches, without the GIL.

cdef enum:
    BATCH = 64
    # A busy worker pauses after a small batch, as a network card holds back its interrupts: waking for each
    # query costs more than answering it.
    BUSY_BATCH = 4
    PAUSE_US = 50
    UPDATE = 5 << 3  # The opcode, as the third byte has it.

cdef int DROPPED_BUSY = counters.DROPPED_BUSY, DROPPED_UNSENT = counters.DROPPED_UNSENT


cdef class CompiledUdp(CompiledPath):
    """Answers ordinary queries without the GIL, so that they never wait for Python.

    Any other datagram goes to one of three lanes: for those that lack a signature, for updates, and for the rest.
    """

    cdef CompiledTable in_use
    cdef Lane signing, updates, others
    cdef Datagram datagrams[BATCH]
    cdef uint8_t replies[BATCH][MAX_PACKET]
    cdef iovec vectors_in[BATCH]
    cdef iovec vectors_out[BATCH]
    cdef mmsghdr incoming[BATCH]
    cdef mmsghdr outgoing[BATCH]

    def __init__(self, lanes, CompiledTable table not None, *shared):
        super().__init__(table, *shared)
        self.in_use = table
        self.signing, self.updates, self.others = lanes

    def serve_ordinary(self, int descriptor):
        cdef int count = BATCH
        with nogil:
            while True:
                count = self.serve_batch(descriptor, count, MSG_WAITFORONE)
                if count < 0 and errno != EINTR and errno != ENOMEM:
                    break
                if BUSY_BATCH <= count < BATCH // 2:
                    usleep(PAUSE_US)
        raise OSError(errno, os.strerror(errno))

    def serve_waiting(self, int descriptor):
        """Answer what is in a socket now, up to a few thousand."""
        with nogil:
            for _ in range(<int>BATCH):
                if self.serve_batch(descriptor, BATCH, MSG_DONTWAIT) < BATCH:
                    break

    def serve_signing(self):
        """Answer the datagrams that lack a signature. This takes a path that can make them."""
        cdef Datagram *datagram
        with nogil:
            while True:
                datagram = self.signing.take()
                self.renew()
                send_all(datagram.descriptor, self.outgoing, self.answer_one(datagram, time(NULL), 0), self.tally.counts)
                free(datagram)

    cdef inline void renew(self) noexcept nogil:
        if <void *>self.latest != <void *>self.in_use:
            with gil:
                self.in_use = self.latest

    cdef int serve_batch(self, int descriptor, int used, int flags) noexcept nogil:
        """Returns the number of datagrams, or -1. The last batch has `used` so many places."""
        cdef int count, index, ready = 0
        cdef Datagram *datagram
        for index in range(used):
            self.make_room(index)
        count = recvmmsg(descriptor, self.incoming, BATCH, flags, NULL)
        if count < 0:
            return count
        self.renew()
        cdef uint32_t now = time(NULL)
        for index in range(count):
            datagram = &self.datagrams[index]
            datagram.size, datagram.descriptor = self.incoming[index].msg_len, descriptor
            datagram.peer_size = self.incoming[index].msg_hdr.msg_namelen
            datagram.control_size = self.incoming[index].msg_hdr.msg_controllen
            ready += self.answer_one(datagram, now, ready)
        send_all(descriptor, self.outgoing, ready, self.tally.counts)
        return count

    cdef void make_room(self, int index) noexcept nogil:
        cdef Datagram *datagram = &self.datagrams[index]
        cdef msghdr *header = &self.incoming[index].msg_hdr
        self.vectors_in[index].iov_base, self.vectors_in[index].iov_len = datagram.query, MAX_PACKET
        header.msg_iov, header.msg_iovlen = &self.vectors_in[index], 1
        header.msg_name, header.msg_namelen = &datagram.peer, sizeof(datagram.peer)
        header.msg_control, header.msg_controllen = datagram.control, sizeof(datagram.control)

    cdef bint answer_one(self, Datagram *datagram, uint32_t now, int place) noexcept nogil:
        """True if it has put a reply at this place in `outgoing`."""
        cdef const View *view = &self.in_use.view
        cdef Asking asking = Asking(
            bytes_at(datagram.query, datagram.size), source_of(datagram), self.draw(), now, port_of(datagram), False, False
        )
        cdef bint is_taken
        unwrap(view, &asking)
        cdef int size = answer(view, &self.tally, &asking, self.replies[place])
        if size == LACKS_SIGNATURE and (self.tally.sign or not self.signing.offer(datagram, &asking)):
            asking.cannot_wait = True  # The client comes back over TCP, which beats getting nothing.
            size = answer(view, &self.tally, &asking, self.replies[place])
        if size == NOT_ORDINARY:
            if asking.packet.size > 2 and asking.packet.data[2] & 0xF8 == UPDATE:
                is_taken = self.updates.offer(datagram, &asking)
            else:
                is_taken = self.others.offer(datagram, &asking)
            self.tally.counts[DROPPED_BUSY] += not is_taken
        if size <= 0:
            return False
        self.sample(view, &asking, bytes_at(self.replies[place], size))
        address_reply(&self.outgoing[place].msg_hdr, &self.vectors_out[place], datagram, bytes_at(self.replies[place], size))
        return True


cdef void send_all(int descriptor, mmsghdr *messages, int count, uint64_t *counts) noexcept nogil:
    cdef int done = 0, sent
    while done < count:
        sent = sendmmsg(descriptor, messages + done, count - done, 0)
        if sent > 0:
            done += sent
        elif errno != EINTR:
            counts[DROPPED_UNSENT] += 1
            done += 1
