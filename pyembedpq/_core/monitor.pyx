"""The calls of csrc/monitor that no adapter makes."""

from libc.stdint cimport uint64_t

from pyembedpq._core.base cimport address


cdef extern from "pq.h" nogil:
    ctypedef struct pq_event:
        pass
    ctypedef struct pq_monitor:
        uint64_t samples
    void pq_monitor_skip(void *, uint64_t)
    size_t pq_monitor_open_events(const void *, pq_event *)


def samples(memory):
    return (<pq_monitor *>address(memory, sizeof(pq_monitor))).samples


def skip(memory, uint64_t count):
    pq_monitor_skip(address(memory, 0), count)


def open_events(memory):
    cdef pq_event events[4]
    cdef size_t count = pq_monitor_open_events(address(memory, 0), events)
    return (<char *>events)[: count * sizeof(pq_event)]
