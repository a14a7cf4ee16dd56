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
        self.crew.threads = max(threads, 1) if built_with_openmp() else 1
        self.crew.vector = vector and cpu_has_vector_path()
        self.crew.unpin = unpin
        self.crew.interrupted = signal_raised

    def __dealloc__(self):
        free(self.crew.scratch)

    @property
    def threads(self):
        return self.crew.threads

    @property
    def vector(self):
        return bool(self.crew.vector)

    @property
    def shared_seconds(self):
        return self.crew.shared_seconds

    cdef int check(self) except -1:
        cdef team_status status = self.crew.status
        self.crew.status = TEAM_OK
        if status == TEAM_NO_MEMORY:
            raise MemoryError("no memory for the tiles of X")
        return -1 if status == TEAM_INTERRUPTED else 0
