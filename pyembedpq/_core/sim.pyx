"""The board application as the target `sim`. It needs POSIX, so Windows builds leave it out."""


cdef extern from *:
    """int pq_sim_serve(void);"""
    int pq_sim_serve() nogil


def serve():
    with nogil:
        pq_sim_serve()
