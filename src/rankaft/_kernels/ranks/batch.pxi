# Ψₙ and Σ̂ at many points, of one data set or of many, in one call.
#
# A kind of data joins by deriving from Kernel and filling in its `source`. It then has `psi`
# and `survey`, and can stand in a Batch.

cdef struct Request:
    # `count` points in `b`, and where to write what is found. Outputs start at zero.
    const Score* score
    const double* b
    Py_ssize_t count       # 1; or 2 if only `psi` is wanted and the source takes pairs
    int threads
    bint tie_correction
    double* psi
    double* spread         # NULL if not wanted
    double* total          # Σₖ vₖ; NULL if neither it nor the products are wanted
    double* of_rows        # the two Gram products whose difference is nΣ̂
    double* of_risk_sets


# Returns 0, or 1 if a residual overflows. It may raise only by `check_signals`.
ctypedef int (*Evaluate)(const void* data, const Request* request, void* workspace) except -1 nogil

cdef struct Source:
    const void* data
    Evaluate evaluate
    Py_ssize_t n, p
    Py_ssize_t workspace_size  # in doubles
    bint takes_pairs


cdef struct Batchwork:
    const Source* sources
    const Score* scores
    const int64_t* members  # NULL if every point is of the first source
    Py_ssize_t m, width     # the points in all, and in a part
    Py_ssize_t between_checks, since_check
    Request first
    double* workspaces[MAX_THREADS]


cdef inline Py_ssize_t doubles_in(size_t n_bytes) noexcept nogil:
    return n_bytes // sizeof(double) + 1


cdef int evaluate_part(void* context, Py_ssize_t part, int worker) except -1 nogil:
    cdef Batchwork* job = <Batchwork*>context
    cdef Py_ssize_t i = part * job.width
    cdef Py_ssize_t member = 0 if job.members == NULL else job.members[i]
    cdef const Source* source = job.sources + member
    cdef Py_ssize_t p = source.p
    cdef Request request = job.first
    if worker == 0:
        job.since_check += 1
        if job.since_check > job.between_checks:
            job.since_check = 0
            check_signals()
    request.score, request.count = job.scores + member, min(job.width, job.m - i)
    request.b += i * p
    request.psi += i * p
    if request.spread != NULL:
        request.spread += i
    if request.total != NULL:
        request.total += i
        request.of_rows += i * p * p
        request.of_risk_sets += i * p * p
    return source.evaluate(source.data, &request, job.workspaces[worker])


cdef class CoreScore:
    """A centred score: one that is compiled in, or a table of polynomial pieces."""

    cdef Score score
    cdef cnp.ndarray pieces

    def __cinit__(
        self, ScoreKind kind, cnp.ndarray pieces=None, double at_one=0, double level=1,
        double tilt=0,
    ):
        self.pieces, self.score.kind, self.score.at_one = pieces, kind, at_one
        self.score.tilted, self.score.level, self.score.tilt = level != 1 or tilt != 0, level, tilt
        if kind != WILCOXON and kind != GEHAN and kind != CONSTANT:
            self.score.n_pieces = len(pieces)
            self.pieces = checked(pieces, cnp.NPY_DOUBLE, max(len(pieces), 1) * PIECE)
            self.score.pieces = doubles(self.pieces)

    def tilted(self, double level, double tilt):
        """This score with its log-rank weight multiplied by level + tilt F̂(e-)."""
        return CoreScore(self.score.kind, self.pieces, self.score.at_one, level, tilt)

    def __reduce__(self):
        cdef Score* score = &self.score
        return CoreScore, (score.kind, self.pieces, score.at_one, score.level, score.tilt)


cdef class Kernel:
    """Data bound to the core. Threads may share it: each call has a workspace of its own."""

    cdef Source source
    cdef cnp.ndarray idle  # a workspace to use again, since fresh memory is slow to touch

    cdef cnp.ndarray take_workspace(self):
        cdef cnp.ndarray workspace
        cdef cnp.npy_intp size = self.source.workspace_size
        with cython.critical_section(self):
            workspace, self.idle = self.idle, None
        if workspace is None:
            return cnp.PyArray_EMPTY(1, &size, cnp.NPY_DOUBLE, 0)
        return workspace

    cdef void give_back(self, cnp.ndarray workspace) noexcept:
        with cython.critical_section(self):
            workspace, self.idle = self.idle, workspace  # the old one is freed outside the lock

    cdef aim(self, Batchwork* job, Py_ssize_t m, members, CoreScore score):
        if self.source.evaluate == NULL or score is None or members is not None:
            raise ValueError("the core needs data and a score")
        job.sources, job.scores, job.members = &self.source, &score.score, NULL

    cdef run(self, Batchwork* job, cnp.ndarray b, members, CoreScore score, int threads):
        cdef Py_ssize_t m = len(b), n = self.source.n
        cdef int k, workers = 1
        cdef bint overflow
        b = checked(b, cnp.NPY_DOUBLE, m * self.source.p)
        self.aim(job, m, members, score)
        threads = max(1, min(threads, <int>MAX_THREADS))
        # Many points take a thread each, and few share the threads one point at a time.
        if m >= threads:
            workers = <int>min(<Py_ssize_t>threads, parts_of(2 * m * n))
        job.first.b, job.first.threads = doubles(b), threads if workers == 1 else 1
        job.m, job.since_check, job.between_checks = m, 0, 16 * PART_ROWS // n
        job.width = 1 + (self.source.takes_pairs and job.first.spread == NULL and m >= 2 * workers)
        workspaces = [self.take_workspace() for k in range(workers)]
        for k in range(workers):
            job.workspaces[k] = doubles(workspaces[k])
        with nogil:
            overflow = share_out(evaluate_part, job, (m + job.width - 1) // job.width, workers)
        self.give_back(workspaces[0])
        if overflow:
            raise OverflowError("a residual is not finite")

    def psi(self, cnp.ndarray b not None, CoreScore score, int threads=1, members=None):
        """Ψₙ at each row of `b`."""
        cdef Batchwork job
        cdef cnp.ndarray psi = stack_of_zeros(len(b), self.source.p, 1)
        memset(&job.first, 0, sizeof(Request))
        job.first.psi = doubles(psi)
        self.run(&job, b, members, score, threads)
        return psi

    def survey(
        self, cnp.ndarray b not None, CoreScore score, bint covariance, bint tie_correction,
        int threads=1, members=None,
    ):
        """At each row of `b`: Ψₙ, the residuals' spread, and if `covariance` is set, the two
        Gram products whose difference is nΣ̂ and the sum of their weights."""
        cdef Batchwork job
        cdef Py_ssize_t m = len(b), p = self.source.p
        psi, spread, total = stack_of_zeros(m, p, 1), zeros(m), zeros(m)
        of_rows, of_risk_sets = stack_of_zeros(m, p, 2), stack_of_zeros(m, p, 2)
        job.first.psi, job.first.spread = doubles(psi), doubles(spread)
        job.first.of_rows, job.first.of_risk_sets = doubles(of_rows), doubles(of_risk_sets)
        job.first.total = doubles(total if covariance else None)
        job.first.tie_correction = tie_correction
        self.run(&job, b, members, score, threads)
        return psi, spread, of_rows, of_risk_sets, total


cdef class Batch(Kernel):
    """Kernels with the same number of columns, each with its score.

    Its methods take no `score`, and `members` says which kernel each point is of.
    """

    cdef Source* sources
    cdef Score* scores
    cdef tuple kernels, core_scores

    def __cinit__(self, kernels, scores):
        cdef Kernel kernel
        cdef Py_ssize_t k
        self.kernels, self.core_scores = tuple(kernels), tuple(scores)
        self.sources = <Source*>calloc(len(self.kernels), sizeof(Source))
        self.scores = <Score*>calloc(len(self.kernels), sizeof(Score))
        if self.sources == NULL or self.scores == NULL:
            raise MemoryError
        if not self.kernels or len(self.kernels) != len(self.core_scores):
            raise ValueError("a batch needs kernels, and a score for each")
        self.source.p = (<Kernel?>self.kernels[0]).source.p
        for k in range(len(self.kernels)):
            kernel = <Kernel?>self.kernels[k]
            if kernel.source.p != self.source.p or kernel.source.evaluate == NULL:
                raise ValueError("the kernels of a batch must be alike")
            self.sources[k], self.scores[k] = kernel.source, (<CoreScore?>self.core_scores[k]).score
            self.source.n = max(self.source.n, kernel.source.n)
            self.source.workspace_size = max(
                self.source.workspace_size, kernel.source.workspace_size
            )

    def __dealloc__(self):
        free(self.sources)
        free(self.scores)

    cdef aim(self, Batchwork* job, Py_ssize_t m, members, CoreScore score):
        cdef Py_ssize_t i, count = len(self.kernels)
        # The array itself must outlive the call, so a copy will not do.
        if members is None or checked(members, cnp.NPY_INT64, m) is not members:
            raise ValueError("members must be a contiguous array")
        job.sources, job.scores = self.sources, self.scores
        job.members = <int64_t*>cnp.PyArray_DATA(members)
        for i in range(m):
            if not 0 <= job.members[i] < count:
                raise ValueError("a point is of no member of the batch")
