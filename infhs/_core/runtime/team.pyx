"""The threads that a kernel may use."""

from libc.stdlib cimport free


cdef extern from "Python.h":
    # Declared without an except clause: the error stays set until Team.check.
    int check_signals "PyErr_CheckSignals"()

HAS_OPENMP = bool(built_with_openmp())
HAS_VECTOR_PATH = bool(cpu_has_vector_path())


def openmp_thread_limit():
    """This thread's, which `threadpool_limits` sets."""
    return openmp_max_threads()


cdef int signal_raised() noexcept with gil:
    return check_signals() != 0


cdef class Team:
    """Threads and scratch memory for one Python thread's calls into the core."""

    def __cinit__(self, int threads=1, bint vector=True, bint unpin=False):
        self.state.count = max(threads, 1) if built_with_openmp() else 1
        self.state.vector = vector and cpu_has_vector_path()
        self.state.unpin = unpin
        self.state.interrupted = signal_raised

    def __dealloc__(self):
        free(self.state.scratch)

    @property
    def threads(self):
        return self.state.count

    @property
    def vector(self):
        return bool(self.state.vector)

    @property
    def shared_seconds(self):
        return self.state.shared_seconds

    cdef int check(self) except -1:
        cdef team_status status = self.state.status
        self.state.status = TEAM_OK
        if status == TEAM_NO_MEMORY:
            raise MemoryError("no memory for the tiles of X")
        return -1 if status == TEAM_INTERRUPTED else 0
