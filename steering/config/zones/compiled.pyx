# cython: language_level=3, cdivision=True, boundscheck=False, wraparound=False, auto_pickle=False
"""The compiled reader of zone files: a `Pile` (see `records.py`) that also reads the common records itself.

It never refuses anything. Whatever is rare, doubtful or wrong it leaves to the Python reader: a line through the
cursor, and a name's records through `settle`. So both readers give the same table and the same messages. It works
without the GIL, so a node goes on following plans while it reloads.

`lines.pxi` reads a line, and `sorting.pxi` turns the records into a table.
"""

from cpython.buffer cimport PyBUF_SIMPLE, PyBuffer_Release, PyObject_GetBuffer
from cpython.bytes cimport PyBytes_FromStringAndSize
from libc.stdint cimport int32_t, int64_t, uint8_t, uint16_t, uint32_t, uint64_t
from libc.stdlib cimport free, qsort, realloc
from libc.string cimport memchr, memcmp, memcpy, memset

from steering.model import zone_table

include "../../dns/compiled/bytes.pxi"
include "../../dns/compiled/layout.pxi"

cdef struct Growing:
    uint8_t *data
    size_t size, room

# A record on the pile. Its owner's key follows, and then its data.
cdef packed struct Record:
    uint16_t key_size, type, size, file
    uint32_t ttl, line


cdef int append(Growing *buffer, const void *data, size_t size) except -1 nogil:
    cdef void *larger
    if buffer.size + size > buffer.room:
        larger = realloc(buffer.data, 2 * (buffer.size + size))
        if not larger:
            raise MemoryError
        buffer.data, buffer.room = <uint8_t *>larger, 2 * (buffer.size + size)
    if size:
        memcpy(buffer.data + buffer.size, data, size)
    buffer.size += size
    return 0


cdef void release(Growing *buffer) noexcept nogil:
    free(buffer.data)
    memset(buffer, 0, sizeof(Growing))


include "lines.pxi"
include "sorting.pxi"


cdef class CompiledPile:
    cdef public Py_ssize_t count, longest
    cdef public bint is_portable
    cdef bytes apex
    cdef Growing records

    def __init__(self, bytes apex not None):
        self.apex, self.is_portable = apex, True

    def __dealloc__(self):
        release(&self.records)

    def add(self, bytes key not None, piled):
        cdef Record record
        cdef bytes data
        record.type, record.ttl, data, record.file, record.line = piled
        record.key_size, record.size = len(key), len(data)
        self.take(&record, key, data)

    cdef int take(self, const Record *record, const uint8_t *key, const uint8_t *data) except -1 nogil:
        append(&self.records, record, sizeof(Record))
        append(&self.records, key, record.key_size)
        append(&self.records, data, record.size)
        self.count += 1
        self.longest = max(self.longest, record.key_size)
        return 0

    def read(self, bytes text not None, cursor, Py_ssize_t most):
        cdef Reading reading
        cdef Line line
        cdef const uint8_t *first = text
        cdef const uint8_t *at = first + min(<size_t>cursor.at, <size_t>len(text))
        cdef uint32_t number = cursor.line
        begin_reading(&reading, self.apex, cursor)
        reading.end, line.record.file = first + len(text), cursor.file
        with nogil:
            while at < reading.end and self.count < most and split(at, reading.end, &line):
                if line.count:
                    if not read_record(&reading, &line):
                        break
                    line.record.line = number
                    self.take(&line.record, line.key, line.data)
                at, number = line.end, number + line.newlines
        self.is_portable &= not reading.names_the_zone
        cursor.at, cursor.line, cursor.owner = at - first, number, reading.owner[:reading.owner_size]
        cursor.last_ttl = None if reading.last_ttl < 0 else reading.last_ttl

    def finish(self, settle):
        """It can be called once."""
        cdef Packing packing
        memset(&packing, 0, sizeof(packing))
        packing.settle = <void *>settle
        try:
            with nogil:
                pack_entries(&packing, &self.records)
                release(&self.records)
            return whole_table(&packing)
        finally:
            release(&packing.order)
            release(&packing.entries)
            release(&packing.starts)
            release(&packing.marks)
