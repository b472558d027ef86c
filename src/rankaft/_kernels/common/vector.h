/* The dense loops of the core, written so that compilers vectorise them.
 *
 * With GCC or Clang on x86-64 each loop is compiled twice and the AVX2 copy is chosen at
 * run time. No loop is reassociated or fused, so both copies give the same bits, and equal
 * rows get equal residuals wherever they stand.
 */
#ifndef RANKAFT_VECTOR_H
#define RANKAFT_VECTOR_H

#include <math.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>
#if defined(__SSE2__)
#include <emmintrin.h>
#endif

#if defined(__GNUC__)
#define RK_INLINE static inline __attribute__((always_inline))
#define rk_prefetch(address) __builtin_prefetch(address, 0, 2)
#else
#define RK_INLINE static __inline
#define rk_prefetch(address) ((void)0)
#endif

#if defined(__GNUC__) && defined(__x86_64__) && !defined(_WIN32)
#define RK_LOOP(name, parameters, arguments)                                       \
    RK_INLINE void name##_body parameters;                                         \
    __attribute__((target("avx2"))) static void name##_avx2 parameters {           \
        name##_body arguments;                                                     \
    }                                                                              \
    static void name parameters {                                                  \
        if (__builtin_cpu_supports("avx2")) name##_avx2 arguments;                 \
        else name##_body arguments;                                                \
    }                                                                              \
    RK_INLINE void name##_body parameters
#else
#define RK_LOOP(name, parameters, arguments) static void name parameters
#endif

#define RK_LANES 16
#define RK_DEGREE 7

RK_INLINE double rk_min(double a, double b) { return a < b ? a : b; }
RK_INLINE double rk_max(double a, double b) { return b < a ? a : b; }

RK_INLINE uint64_t rk_bits(double value) {
    uint64_t bits;
    memcpy(&bits, &value, sizeof bits);
    return bits;
}

/* out = y - x beta, for p columns that start `stride` apart. */
RK_LOOP(rk_residuals,
        (ptrdiff_t n, ptrdiff_t p, const double *y, const double *x, ptrdiff_t stride,
         const double *beta, double *out),
        (n, p, y, x, stride, beta, out)) {
    ptrdiff_t i, j = 0;
    for (; j + 4 <= p; j += 4, y = out) {
        const double *x0 = x + j * stride, *x1 = x0 + stride, *x2 = x1 + stride, *x3 = x2 + stride;
        const double b0 = beta[j], b1 = beta[j + 1], b2 = beta[j + 2], b3 = beta[j + 3];
        for (i = 0; i < n; i++) out[i] = y[i] - (x0[i] * b0 + x1[i] * b1 + x2[i] * b2 + x3[i] * b3);
    }
    for (; j < p; j++, y = out) {
        const double *x0 = x + j * stride, b0 = beta[j];
        for (i = 0; i < n; i++) out[i] = y[i] - x0[i] * b0;
    }
    if (y != out) memcpy(out, y, (size_t)n * sizeof *out);
}

/* A key is a residual whose low bits (`mask`) hold its row and event flag. The bits are
 * inverted in negative keys, so tied residuals always sort by row. */
RK_LOOP(rk_pack,
        (ptrdiff_t n, const double *__restrict residual, const uint8_t *__restrict event,
         ptrdiff_t first_row, uint64_t mask, double *__restrict keys, uint64_t *overflow),
        (n, residual, event, first_row, mask, keys, overflow)) {
    const uint64_t magnitude = UINT64_MAX >> 1, largest = rk_bits(1e300);
    uint64_t beyond = 0;
    for (ptrdiff_t i = 0; i < n; i++) {
        /* The offset keeps the keys of zero residuals from being subnormal. */
        uint64_t bits = rk_bits(residual[i] + 1e-150);
        uint64_t payload = (uint64_t)(first_row + i) << 1 | (event[i] != 0);
        beyond |= largest - (bits & magnitude);
        bits = (bits & ~mask) | ((payload ^ (0 - (bits >> 63))) & mask);
        memcpy(keys + i, &bits, sizeof bits);
    }
    *overflow |= beyond >> 63;
}

RK_INLINE uint64_t rk_payload(double key, uint64_t mask) {
    uint64_t bits = rk_bits(key);
    return (bits ^ (0 - (bits >> 63))) & mask;
}

/* order = payload << 1 | (the next key is too close to tell apart). */
RK_LOOP(rk_unpack,
        (ptrdiff_t n, const double *__restrict keys, uint64_t mask, double relative,
         double absolute, uint32_t *__restrict order),
        (n, keys, mask, relative, absolute, order)) {
    for (ptrdiff_t i = 0; i < n - 1; i++) {
        double excess = (keys[i + 1] - keys[i]) - (relative * fabs(keys[i]) + absolute);
        order[i] = (uint32_t)(rk_payload(keys[i], mask) << 1 | rk_bits(excess) >> 63);
    }
    order[n - 1] = (uint32_t)(rk_payload(keys[n - 1], mask) << 1);
}

RK_LOOP(rk_union, (ptrdiff_t n, const uint32_t *order, uint32_t *out), (n, order, out)) {
    uint32_t bits = 0;
    for (ptrdiff_t i = 0; i < n; i++) bits |= order[i];
    *out = bits;
}

/* bucket = offset + gain t / (width + bend |t|), with t = key - centre. */
RK_LOOP(rk_buckets,
        (ptrdiff_t n, const double *__restrict keys, double centre, double width, double bend,
         double offset, double gain, uint32_t *__restrict bucket),
        (n, keys, centre, width, bend, offset, gain, bucket)) {
    for (ptrdiff_t i = 0; i < n; i++) {
        double t = keys[i] - centre;
        bucket[i] = (uint32_t)(int32_t)(offset + gain * (t / (width + bend * fabs(t))));
    }
}

/* Replace counts by the sums of those before them; n is a multiple of four. */
RK_INLINE void rk_offsets(ptrdiff_t n, uint32_t *count) {
#if defined(__SSE2__)
    __m128i total = _mm_setzero_si128();
    for (ptrdiff_t k = 0; k < n; k += 4) {
        __m128i four = _mm_loadu_si128((__m128i *)(count + k));
        __m128i sums = _mm_add_epi32(four, _mm_slli_si128(four, 4));
        sums = _mm_add_epi32(sums, _mm_slli_si128(sums, 8));
        _mm_storeu_si128((__m128i *)(count + k), _mm_add_epi32(total, _mm_sub_epi32(sums, four)));
        total = _mm_add_epi32(total, _mm_shuffle_epi32(sums, 0xff));
    }
#else
    uint32_t total = 0;
    for (ptrdiff_t k = 0; k < n; k++) {
        uint32_t size = count[k];
        count[k] = total;
        total += size;
    }
#endif
}

/* The next three loops read a batch of indices before they write through any. Where stores
 * may not be bypassed, as on most cloud machines, a read behind such a write has to wait. */
#define RK_BATCH 8

RK_INLINE void rk_count(ptrdiff_t n, const uint32_t *bucket, uint32_t *count) {
    ptrdiff_t i = 0;
    for (; i + RK_BATCH <= n; i += RK_BATCH) {
        size_t k[RK_BATCH];
        for (int m = 0; m < RK_BATCH; m++) k[m] = bucket[i + m];
        for (int m = 0; m < RK_BATCH; m++) count[k[m]]++;
    }
    for (; i < n; i++) count[bucket[i]]++;
}

/* dealt[next[bucket[i]]++] = keys[i]. If `uncached`, `dealt` is too large for the cache. */
RK_INLINE void rk_deal(ptrdiff_t n, const double *keys, const uint32_t *bucket, uint32_t *next,
                       double *dealt, int uncached) {
    ptrdiff_t i = 0;
    for (; i + RK_BATCH <= n; i += RK_BATCH) {
        size_t k[RK_BATCH];
        double key[RK_BATCH];
        for (int m = 0; m < RK_BATCH; m++) k[m] = bucket[i + m], key[m] = keys[i + m];
        for (int m = 0; m < RK_BATCH; m++) k[m] = next[k[m]]++;
        for (int m = 0; m < RK_BATCH; m++) dealt[k[m]] = key[m];
        if (uncached)
            for (int m = 0; m < RK_BATCH; m++) rk_prefetch(dealt + k[m] + 8);
    }
    for (; i < n; i++) dealt[next[bucket[i]]++] = keys[i];
}

/* ranks[row] = the k-th of the censored scores, or of the event scores `stride` further on. */
RK_INLINE void rk_assign(ptrdiff_t n, const uint32_t *order, const double *scores, size_t stride,
                         double *ranks) {
    ptrdiff_t k = 0;
    for (; k + RK_BATCH <= n; k += RK_BATCH) {
        size_t entry[RK_BATCH];
        double score[RK_BATCH];
        for (int m = 0; m < RK_BATCH; m++) {
            entry[m] = order[k + m];
            score[m] = scores[(entry[m] >> 1 & 1) * stride + k + m];
        }
        for (int m = 0; m < RK_BATCH; m++) ranks[entry[m] >> 2] = score[m];
    }
    for (; k < n; k++) ranks[order[k] >> 2] = scores[(order[k] >> 1 & 1) * stride + k];
}

/* The risk sets of n groups of one unweighted row each, and their factors 1 - d/Y. */
RK_LOOP(rk_single_groups,
        (int32_t n, const uint32_t *__restrict order, int32_t remaining,
         double *__restrict at_risk, double *__restrict events, double *__restrict factor),
        (n, order, remaining, at_risk, events, factor)) {
    for (int32_t k = 0; k < n; k++) {
        at_risk[k] = remaining - k;
        events[k] = (int32_t)(order[k] >> 1 & 1);
        factor[k] = (at_risk[k] - events[k]) / at_risk[k];
    }
}

/* out = sum over m of c[m] t^m, with t = (s - centre) scale. */
RK_LOOP(rk_polynomial,
        (ptrdiff_t n, const double *__restrict s, double centre, double scale,
         const double *__restrict c, double *__restrict out),
        (n, s, centre, scale, c, out)) {
    for (ptrdiff_t k = 0; k < n; k++) {
        double t = (s[k] - centre) * scale, sum = c[RK_DEGREE];
        for (int m = RK_DEGREE - 1; m >= 0; m--) sum = sum * t + c[m];
        out[k] = sum;
    }
}

/* The paper's gamma and Gamma from the survival curve and the score's integral above it. */
RK_LOOP(rk_secants,
        (ptrdiff_t n, const double *__restrict survival, const double *__restrict tail,
         double *__restrict event_score, double *__restrict censored_score),
        (n, survival, tail, event_score, censored_score)) {
    for (ptrdiff_t k = 0; k < n; k++) {
        /* The tiny terms give 0, not 0/0, for groups in which the value is never used. */
        event_score[k] = (tail[k] - tail[k + 1]) / (survival[k] - survival[k + 1] + 1e-300);
        censored_score[k] = tail[k + 1] / (survival[k + 1] + 1e-300);
    }
}

/* out[j] += x[j] . v, for p columns that start `stride` apart. */
RK_LOOP(rk_add_products,
        (ptrdiff_t n, ptrdiff_t p, const double *x, ptrdiff_t stride, const double *v, double *out),
        (n, p, x, stride, v, out)) {
    for (ptrdiff_t j = 0; j < p; j++, x += stride) {
        double lane[RK_LANES] = {0}, sum = 0;
        ptrdiff_t i = 0;
        for (; i + RK_LANES <= n; i += RK_LANES)
            for (int m = 0; m < RK_LANES; m++) lane[m] += x[i + m] * v[i + m];
        for (; i < n; i++) sum += x[i] * v[i];
        for (int m = 0; m < 4; m++) sum += (lane[m] + lane[m + 4]) + (lane[m + 8] + lane[m + 12]);
        out[j] += sum;
    }
}

#endif
