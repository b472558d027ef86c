# One row whose residual lies in (l, r]: its chance under F = expit(g), and its imputed rank.
#
# With Δ = g(r) - g(l), the chance factors as S(l) F(r) (1 - exp(-Δ)), which loses no digits.

from libc.math cimport exp, expm1, log

cdef double NARROW = 1e-5        # in spreads: a narrower interval is its middle, to ten digits
cdef double SMALL_CHANCE = 1e-6  # below this a difference of the score's table is mostly noise
cdef double TABLE_EDGE = 1e-9    # nearer to 0 or 1 the table's derivatives are mostly noise


cdef struct End:
    bint finite
    Py_ssize_t segment
    double t                  # the distance from the segment's start
    double g, rise, bend      # logit F and its two derivatives
    double below, above       # F and S
    double divisor            # log F = min(g, 0) - log(divisor), and likewise log S


cdef struct Span:
    bint exact     # then `high` is the value, and `low` a copy of it
    End low, high
    double share   # 1 - exp(-Δ), or g' for an exact row
    double pull    # the derivative of log(share) by Δ; zero unless both ends are finite


cdef struct Imputed:
    double rank
    double by_low, by_high  # its derivatives by F at each end
    double expected_square  # has the mean of rank² under the model, and varies much less


cdef inline void set_logit(End* end, double g) noexcept nogil:
    cdef double small = exp(-fabs(g))
    cdef double large = 1 / (1 + small)
    cdef double pair[2]
    pair[0], pair[1] = small * large, large
    end.finite, end.g, end.divisor = True, g, 1 + small
    end.below, end.above = pair[g > 0], pair[g <= 0]


cdef inline void set_open(End* end, double below) noexcept nogil:
    end.finite, end.below, end.above, end.divisor = False, below, 1 - below, 1
    end.g, end.rise = (INFINITY if below else -INFINITY), 0


cdef inline void set_share(Span* span, double gap) noexcept nogil:
    """`gap` is Δ. Rounding can wipe it out where the residuals are enormous."""
    cdef double rest
    if gap > 1e-3:
        rest = exp(-gap)
        span.share = 1 - rest
    else:
        span.share = -expm1(-rk_max(gap, 1e-15))
        rest = 1 - span.share
    span.pull = rest / span.share


cdef inline double log_chance(const Span* span) noexcept nogil:
    """The row's log likelihood."""
    return (
        rk_min(span.high.g, 0) - rk_max(span.low.g, 0)
        + log(span.share / (span.low.divisor * span.high.divisor))
    )


cdef inline void read_end(const Spline* spline, double x, End* end) noexcept nogil:
    end.segment = locate(spline, x, &end.t)
    cdef const double* c = spline.cubics + end.segment * CUBIC
    cdef double t = end.t
    end.rise, end.bend = c[1] + t * (2 * c[2] + 3 * t * c[3]), 2 * c[2] + 6 * t * c[3]
    set_logit(end, cubic_at(c, t))


cdef inline void read_span(
    const Spline* spline, double lower, double upper, double shift, Span* span
) noexcept nogil:
    span.exact, span.share, span.pull = upper - lower < NARROW, 1, 0
    if span.exact:
        read_end(spline, 0.5 * (lower + upper) + shift, &span.high)
        span.low, span.share = span.high, span.high.rise
        return
    if lower > -INFINITY:
        read_end(spline, lower + shift, &span.low)
    else:
        set_open(&span.low, 0)
    if upper < INFINITY:
        read_end(spline, upper + shift, &span.high)
        if span.low.finite:
            set_share(span, span.high.g - span.low.g)
    else:
        set_open(&span.high, 1)


cdef struct ScorePoint:
    double tail, value, rise  # A(1) - A(u), a(u) and a'(u), of the centred score


cdef ScorePoint read_score(const Score* score, double above) noexcept nogil:
    """At u = 1 - `above`. A tilt multiplies the tail by level + tilt u."""
    cdef ScorePoint point
    cdef Py_ssize_t m, half, size = score.n_pieces
    cdef const double* piece = score.pieces
    cdef double t, factor, tail = 0, first = 0, second = 0
    if score.kind == WILCOXON:
        point = ScorePoint(0.5 * above * (1 - above), 0.5 - above, 1)
    else:
        while size > 1:
            half = size // 2
            piece += half * PIECE * (piece[half * PIECE] <= above)
            size -= half
        t = (above - piece[1]) * piece[2]
        for m in reversed(range(RK_DEGREE + 1)):
            second, first, tail = second * t + first, first * t + tail, tail * t + piece[3 + m]
        point = ScorePoint(tail, first * piece[2], -2 * second * piece[2] * piece[2])
    if score.tilted:
        factor = score.level + score.tilt * (1 - above)
        point.rise = point.rise * factor + 2 * score.tilt * point.value
        point.value = point.value * factor - score.tilt * point.tail
        point.tail *= factor
    return point


cdef inline ScorePoint read_inside(const Score* score, double above) noexcept nogil:
    """`read_score`, with the score held constant over the very ends of its range."""
    cdef double inside = rk_min(rk_max(above, TABLE_EDGE), 1 - TABLE_EDGE)
    cdef ScorePoint point = read_score(score, inside)
    if inside != above:
        point.tail, point.rise = point.value * (above - (above > 0.5)), 0
    return point


cdef Imputed impute_by_table(const Score* score, double window, const Span* span) noexcept nogil:
    cdef Imputed row
    cdef ScorePoint low, high
    cdef double middle = 0.5 * (span.low.above + span.high.above), reach
    cdef double chance = 0 if span.exact else span.low.above * span.high.below * span.share
    if chance < SMALL_CHANCE:
        low = high = read_inside(score, middle)
        row.rank, row.by_low, row.by_high = low.value, 0.5 * low.rise, 0.5 * low.rise
    else:
        low, high = read_inside(score, span.low.above), read_inside(score, span.high.above)
        row.rank = (low.tail - high.tail) / chance
        row.by_low, row.by_high = (row.rank - low.value) / chance, (high.value - row.rank) / chance
    row.expected_square = row.by_low * low.tail + row.by_high * high.tail
    reach = window * middle * (1 - middle)
    if chance < 2 * reach:
        low, high = read_inside(score, middle + reach), read_inside(score, middle - reach)
        row.by_low = row.by_high = (high.value - low.value) / (4 * reach)
    return row


cdef inline Imputed impute(const Score* score, double window, const Span* span) noexcept nogil:
    """R̂ = (A(F(r)) - A(F(l))) / (F(r) - F(l)), or a(F) for an exact row.

    A score with jumps has no useful derivative, so that is taken over ± `window` logits.
    """
    if score.kind != WILCOXON or score.tilted:
        return impute_by_table(score, window, span)
    return Imputed(
        0.5 * (span.low.below - span.high.above), 0.5, 0.5,
        0.25 * (span.low.below * span.low.above + span.high.below * span.high.above),
    )


def score_values(CoreScore score not None, cnp.ndarray u not None):
    """The centred a(u)."""
    cdef Py_ssize_t i, n = len(u)
    check_has_integral(score)
    u = checked(u, cnp.NPY_DOUBLE, n)
    cdef cnp.ndarray result = zeros(n)
    for i in range(n):
        doubles(result)[i] = read_inside(&score.score, 1 - doubles(u)[i]).value
    return result


cdef int check_has_integral(CoreScore score) except -1:
    if score.score.kind != WILCOXON and score.score.kind != TABULATED:
        raise ValueError("this score has no a(u)")
    return 0
