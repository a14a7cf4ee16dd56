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


class Abandoned(BaseException):
    """Ends a task whose caller has been interrupted."""


cdef void call_python(const void *calls, int64_t chunk, int thread) noexcept with gil:
    (<Calls>calls).call(chunk)


cdef class Calls:
    """After an error no call starts, and after an interrupt those that run are abandoned too."""

    cdef Team team
    cdef object function
    cdef dict errors

    cdef void call(self, int64_t number) noexcept:
        try:
            if not self.errors:
                self.function(number)
        except Exception as error:
            self.errors[number] = error
        except BaseException as interrupt:
            self.errors.setdefault(-1, interrupt)
            if self.team.state.status == TEAM_OK:
                self.team.state.status = TEAM_ABANDONED


cdef class Team:
    """Threads and scratch memory for one Python thread's calls into the core. With a `parent`, it
    works on one of that team's tasks."""

    def __cinit__(self, int threads=1, str instructions=None, Team parent=None):
        self.parent = parent
        self.state.parent = NULL if parent is None else &parent.state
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
    def saved_seconds(self):
        """By the number of threads: what they would have saved of a lone thread's time."""
        return {2 << k: self.state.saved_seconds[k] for k in range(PROJECTED_TEAMS)}

    def each(self, function, int64_t count):
        """Calls the function with 0 to count - 1, on the team's threads. It must not use the team,
        and gains as far as it releases the GIL. Of several errors, the first call's is raised."""
        cdef task work
        cdef Calls calls = Calls()
        calls.team, calls.function, calls.errors = self, function, {}
        work.body[0] = work.body[1] = work.body[2] = call_python
        with nogil:
            team_run(&self.state, work, <void *>calls, count, 1e9)
        if calls.errors and self.state.status != TEAM_INTERRUPTED:
            self.state.status = TEAM_OK
            raise calls.errors.pop(min(calls.errors))
        self.check()

    def take_turn(self):
        """For one of this team's tasks. Its own teams give the turn up during long kernels."""
        with nogil:
            take_turn(&self.state.turn)

    def give_up_turn(self):
        give_up_turn(&self.state.turn)

    cdef int check(self) except -1:
        cdef team_status status = self.state.status
        self.state.status = TEAM_OK
        if status == TEAM_NO_MEMORY:
            raise MemoryError("no memory for the tiles of X")
        if status == TEAM_ABANDONED:
            raise Abandoned
        return -1 if status == TEAM_INTERRUPTED else 0
