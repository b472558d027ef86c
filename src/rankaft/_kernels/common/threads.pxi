# Sharing the parts of a task among threads that live for one call.
#
# How a task is cut into parts never depends on the number of threads, so neither do results.


cdef extern from "Python.h" nogil:
    # Python's portable threads and locks, which run no Python code.
    ctypedef void* PyThread_type_lock
    enum: WAIT_LOCK
    PyThread_type_lock PyThread_allocate_lock()
    void PyThread_free_lock(PyThread_type_lock lock)
    int PyThread_acquire_lock(PyThread_type_lock lock, int wait)
    void PyThread_release_lock(PyThread_type_lock lock)
    size_t PyThread_start_new_thread(void (*run)(void*) noexcept nogil, void* argument)

cdef enum:
    MAX_THREADS = 64
    PART_ROWS = 32768  # enough work to be worth starting a thread for

# Does one part, as worker 0, 1, …. Returns 0, or 1 to stop the rest. Only worker 0, which is
# the caller, may raise.
ctypedef int (*Task)(void* context, Py_ssize_t part, int worker) except -1 nogil

cdef struct Crew:
    Task task
    void* context
    Py_ssize_t next_part, n_parts
    bint stopped
    PyThread_type_lock turn


cdef struct Worker:
    Crew* crew
    int number
    PyThread_type_lock busy


cdef int check_signals() except -1 with gil:
    return PyErr_CheckSignals()


cdef Py_ssize_t claim_part(Crew* crew, bint stop) noexcept nogil:
    """The next part, or -1 if there is none."""
    cdef Py_ssize_t part = -1
    PyThread_acquire_lock(crew.turn, WAIT_LOCK)
    crew.stopped |= stop
    if not crew.stopped and crew.next_part < crew.n_parts:
        part = crew.next_part
        crew.next_part += 1
    PyThread_release_lock(crew.turn)
    return part


cdef int do_parts(Crew* crew, int worker) except -1 nogil:
    cdef Py_ssize_t part = claim_part(crew, False)
    while part >= 0:
        part = claim_part(crew, crew.task(crew.context, part, worker))
    return 0


cdef void run_worker(void* argument) noexcept nogil:
    cdef Worker* worker = <Worker*>argument
    do_parts(worker.crew, worker.number)
    PyThread_release_lock(worker.busy)


cdef int start_workers(Crew* crew, Worker* workers, int count) noexcept with gil:
    """Returns how many started. The others' parts fall to those that did."""
    cdef int k
    for k in range(count):
        workers[k].crew, workers[k].number, workers[k].busy = crew, k + 1, PyThread_allocate_lock()
        if workers[k].busy == NULL:
            return k
        PyThread_acquire_lock(workers[k].busy, WAIT_LOCK)
        if <int>PyThread_start_new_thread(run_worker, workers + k) == -1:
            PyThread_free_lock(workers[k].busy)
            return k
    return count


cdef int share_among_threads(Crew* crew, int threads) except -1 with gil:
    cdef Worker workers[MAX_THREADS]
    cdef int k, started = start_workers(crew, workers, threads - 1)
    cdef bint interrupted = True
    try:
        with nogil:
            do_parts(crew, 0)
        interrupted = False
    finally:
        with nogil:
            claim_part(crew, interrupted)
            for k in range(started):
                PyThread_acquire_lock(workers[k].busy, WAIT_LOCK)
                PyThread_free_lock(workers[k].busy)
            PyThread_free_lock(crew.turn)
    return crew.stopped


cdef int share_out(Task task, void* context, Py_ssize_t n_parts, int threads) except -1 nogil:
    """Do every part of a task. Returns 1 if a part stopped it. One thread needs no GIL."""
    cdef Py_ssize_t part
    cdef Crew crew = Crew(task, context, 0, n_parts, False, NULL)
    threads = <int>min(min(<Py_ssize_t>threads, n_parts), <Py_ssize_t>MAX_THREADS)
    if threads > 1:
        crew.turn = PyThread_allocate_lock()
    if crew.turn != NULL:
        return share_among_threads(&crew, threads)
    for part in range(n_parts):
        if task(context, part, 0):
            return 1
    return 0


cdef inline Py_ssize_t parts_of(Py_ssize_t n) noexcept nogil:
    return max(n // PART_ROWS, 1)


cdef inline Py_ssize_t part_start(Py_ssize_t part, Py_ssize_t n_parts, Py_ssize_t n) noexcept nogil:
    return <Py_ssize_t>(<int64_t>part * n // n_parts)
