from libc.stdint cimport int64_t


cdef extern from "runtime/team.h" nogil:
    enum:
        PROJECTED_TEAMS

    ctypedef enum team_status:
        TEAM_OK, TEAM_INTERRUPTED, TEAM_NO_MEMORY, TEAM_ABANDONED

    ctypedef enum instruction_set:
        PORTABLE

    ctypedef struct python_turn:
        pass

    ctypedef struct team:
        team *parent
        python_turn turn
        int count
        instruction_set instructions
        int (*interrupted)() noexcept nogil
        team_status status
        double *saved_seconds

    ctypedef struct span:
        int64_t start
        int64_t count

    ctypedef void (*task_body)(const void *, int64_t, int) noexcept nogil

    ctypedef struct task:
        task_body body[3]

    void team_run(team *, task, const void *, int64_t, double)
    instruction_set widest_instruction_set()
    void take_turn(python_turn *)
    int give_up_turn(python_turn *)
    void team_release(team *)
    int built_with_openmp()
    int openmp_max_threads()


cdef class Team:
    cdef team state
    cdef Team parent

    cdef int check(self) except -1


cdef inline int require(bint condition) except -1:
    if not condition:
        raise ValueError("the arrays passed to the compiled core do not fit together")
    return 0
