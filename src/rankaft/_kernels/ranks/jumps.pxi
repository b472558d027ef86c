# The jumps of Ψₙ that lie nearest a point: where neighbouring tie groups would meet.


def nearby_jumps(
    Ranker ranker not None, cnp.ndarray b not None, cnp.ndarray axes not None, double reach
):
    """The pairs of rows that tie at `b`, and a row for each plane within `reach` on which two
    groups meet: its unit normal and distance along the columns of `axes`, and the pairs it ties.

    Two censored rows may change places without changing anything, so they are no pair.
    """
    ranker = ranker.distinct or ranker
    cdef Sorted state = ranker.sorted_at(b, CoreScore(WILCOXON))
    cdef const Data* data = &state.data
    cdef const uint32_t* order = state.work.order
    cdef Py_ssize_t j, k, row, first, below = -1, i = 0, s = 0, n = data.n, q = axes.shape[1]
    axes = checked(axes, cnp.NPY_DOUBLE, data.p * q)
    cdef const double* axis = doubles(axes)
    cdef cnp.ndarray scratch = zeros(q + 2)
    cdef double* plane = doubles(scratch)
    cdef double weight, size, censored, gap, square, last_size = 0, last_censored = 0, tied = 0
    planes = []
    while i < n:
        if i == data.stops[s]:
            s, below = s + 1, -1
        first, size, censored = order[i] >> 2, 0, 0
        while size == 0 or order[i - 1] & TIED:
            row, i = order[i] >> 2, i + 1
            weight = 1 if data.weight == NULL else data.weight[row]
            size, censored = size + weight, censored + weight * (not data.event[row])
        tied += (size * size - censored * censored) / 2
        plane[q + 1] = size * last_size - censored * last_censored
        if reach > 0 and below >= 0 and plane[q + 1] > 0:
            gap, square = state.work.residual[first] - state.work.residual[below], 0
            memset(plane, 0, q * sizeof(double))
            for j in range(data.p):
                weight = data.x[j * n + first] - data.x[j * n + below]
                for k in range(q):
                    plane[k] += weight * axis[j * q + k]
            for k in range(q):
                square += plane[k] * plane[k]
            if gap <= reach * sqrt(square):
                plane[q] = gap
                for k in range(q + 1):
                    plane[k] /= sqrt(square)
                planes.append([plane[k] for k in range(q + 2)])
        below, last_size, last_censored = first, size, censored
    return tied, planes
