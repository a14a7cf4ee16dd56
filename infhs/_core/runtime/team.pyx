"""The threads that a kernel may use."""


cdef extern from "Python.h":
    # Declared without an except clause: the error stays set until Team.check.
    int check_signals "PyErr_CheckSignals"()

HAS_OPENMP = bool(built_with_openmp())
# Those that this processor has.
INSTRUCTION_SETS = ("portable", "avx2", "avx512")[: widest_instruction_set() + 1]


def openmp_thread_limit():
    """This thread's, which `threadpool_limits` sets."""
    return openmp_max_threads()


cdef int signal_raised() noexcept with gil:
    return check_signals() != 0


cdef class Team:
    """Threads and scratch memory for one Python thread's calls into the core."""

    def __cinit__(self, int threads=1, str instructions=None):
        self.state.count = max(threads, 1)
        self.state.instructions = widest_instruction_set()
        if instructions is not None:
            self.state.instructions = <instruction_set><int>INSTRUCTION_SETS.index(instructions)
        self.state.interrupted = signal_raised

    def __dealloc__(self):
        team_release(&self.state)

    @property
    def threads(self):
        return self.state.count

    @property
    def shared_seconds(self):
        return self.state.shared_seconds

    cdef int check(self) except -1:
        cdef team_status status = self.state.status
        self.state.status = TEAM_OK
        if status == TEAM_NO_MEMORY:
            raise MemoryError("no memory for the tiles of X")
        return -1 if status == TEAM_INTERRUPTED else 0
