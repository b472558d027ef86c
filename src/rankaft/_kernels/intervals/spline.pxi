# logit F̂ as a natural cubic spline that rises everywhere.
#
# K knots make K + 1 segments, of which the outer two are straight. θ holds the value at the
# first knot, and then one slope for each inner segment: the middle Bézier point of the
# derivative there. The derivative is a weighted mean of these, so it is positive if they are.

cdef enum:
    KNOT_LIMIT = 64  # only the curve for predictions can want so many
    CUBIC = 4        # coefficients in a segment, for the powers of the distance from its start

MAX_KNOTS = KNOT_LIMIT


cdef struct Spline:
    Py_ssize_t n_knots
    const double* knots
    double cubics[(KNOT_LIMIT + 1) * CUBIC]


cdef void spline_cubics(
    Py_ssize_t n_knots, const double* knots, const double* theta, double* cubics
) noexcept nogil:
    """The coefficients of each segment. They are linear in θ."""
    cdef Py_ssize_t j
    cdef double width, following, middle, end, value = theta[0], start = theta[1]
    cubics[0], cubics[1], cubics[2], cubics[3] = value, start, 0, 0
    for j in range(1, n_knots):
        cubics += CUBIC
        width, middle, end = knots[j] - knots[j - 1], theta[j], theta[j]
        if j + 1 < n_knots:
            following = knots[j + 1] - knots[j]
            end = (following * middle + width * theta[j + 1]) / (width + following)
        cubics[0], cubics[1], cubics[2] = value, start, (middle - start) / width
        cubics[3] = ((start - middle) + (end - middle)) / (3 * width * width)
        value, start = value + width * (start + middle + end) / 3, end
    cubics[4], cubics[5], cubics[6], cubics[7] = value, start, 0, 0


cdef void spline_basis(Py_ssize_t n_knots, const double* knots, double* basis) noexcept nogil:
    """Row k gets the cubics of the spline whose θ is the k-th unit vector."""
    cdef double theta[KNOT_LIMIT]
    cdef Py_ssize_t k
    memset(theta, 0, sizeof(theta))
    for k in range(n_knots):
        theta[k] = 1
        spline_cubics(n_knots, knots, theta, basis + k * (n_knots + 1) * CUBIC)
        theta[k] = 0


cdef inline Py_ssize_t locate(const Spline* spline, double x, double* distance) noexcept nogil:
    cdef Py_ssize_t k, segment = 0
    for k in range(spline.n_knots):
        segment += x >= spline.knots[k]
    distance[0] = x - spline.knots[segment - (segment > 0)]
    return segment


cdef inline double cubic_at(const double* c, double t) noexcept nogil:
    return c[0] + t * (c[1] + t * (c[2] + t * c[3]))


cdef void step_spline(
    Py_ssize_t n_knots, const double* theta, const double* step, double share, double* moved
) noexcept nogil:
    """θ + share × step, bent so that no slope reaches zero.

    For a slope that the barrier alone holds up, the bent step lands on the maximum.
    """
    cdef Py_ssize_t k
    cdef double ratio
    moved[0] = theta[0] + share * step[0]
    for k in range(1, n_knots):
        ratio = share * step[k] / theta[k]
        if ratio >= -0.5:
            moved[k] = theta[k] * (1 + ratio)
        else:
            moved[k] = theta[k] * -0.25 / ratio


cdef void factor_information(Py_ssize_t size, double* matrix) noexcept nogil:
    """LDLᵀ in the lower triangle, with 1/D on the diagonal. A pivot lost to rounding is raised."""
    cdef Py_ssize_t i, j, k
    cdef double total, scaled
    cdef double* row
    for i in range(size):
        row = matrix + i * size
        for j in range(i):
            for k in range(j):
                row[j] -= row[k] * matrix[j * size + k]
        total = row[i]
        for j in range(i):
            scaled = row[j] * matrix[j * size + j]
            total -= scaled * row[j]
            row[j] = scaled
        row[i] = 1 / rk_max(total, 1e-14 * row[i] + 1e-100)


cdef void solve_factored(
    Py_ssize_t size, const double* factor, double* vector, Py_ssize_t stride
) noexcept nogil:
    cdef Py_ssize_t i, k
    for i in range(size):
        for k in range(i):
            vector[i * stride] -= factor[i * size + k] * vector[k * stride]
    for i in reversed(range(size)):
        vector[i * stride] *= factor[i * size + i]
        for k in range(i + 1, size):
            vector[i * stride] -= factor[k * size + i] * vector[k * stride]


def spline_values(cnp.ndarray knots not None, cnp.ndarray points not None):
    """The basis at `points`, in columns: the spline is this matrix times θ."""
    cdef Py_ssize_t i, k, segment, n_knots = len(knots), n = len(points)
    if not 2 <= n_knots <= KNOT_LIMIT:
        raise ValueError("a spline needs from 2 to MAX_KNOTS knots")
    knots, points = checked(knots, cnp.NPY_DOUBLE, n_knots), checked(points, cnp.NPY_DOUBLE, n)
    cdef double[:, ::1] basis = np.empty((n_knots, (n_knots + 1) * CUBIC))
    cdef double[:, ::1] values = np.empty((n, n_knots))
    cdef const double* x = doubles(points)
    cdef double distance
    cdef Spline spline
    spline.n_knots, spline.knots = n_knots, doubles(knots)
    with nogil:
        spline_basis(n_knots, spline.knots, &basis[0, 0])
        for i in range(n):
            segment = locate(&spline, x[i], &distance)
            for k in range(n_knots):
                values[i, k] = cubic_at(&basis[k, segment * CUBIC], distance)
    return values.base
