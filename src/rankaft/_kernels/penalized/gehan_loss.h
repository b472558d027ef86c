/* Products with a few scattered columns of a wide matrix, in the manner of vector.h. */
#ifndef RANKAFT_GEHAN_LOSS_H
#define RANKAFT_GEHAN_LOSS_H

#include "../common/vector.h"

/* out -= the sum of beta[k] times column chosen[k], skipping zeros. */
RK_LOOP(rk_subtract_chosen,
        (ptrdiff_t n, ptrdiff_t count, const double *x, const int64_t *chosen, const double *beta,
         double *__restrict out),
        (n, count, x, chosen, beta, out)) {
    for (ptrdiff_t k = 0; k < count;) {
        const double *c[4] = {x, x, x, x};
        double b[4] = {0};
        for (int m = 0; m < 4 && k < count; k++)
            if (beta[k] != 0) c[m] = x + n * chosen[k], b[m++] = beta[k];
        for (ptrdiff_t i = 0; i < n; i++)
            out[i] -= (c[0][i] * b[0] + c[1][i] * b[1]) + (c[2][i] * b[2] + c[3][i] * b[3]);
    }
}

/* out += factor v */
RK_LOOP(rk_add_multiple,
        (ptrdiff_t n, double factor, const double *__restrict v, double *__restrict out),
        (n, factor, v, out)) {
    for (ptrdiff_t i = 0; i < n; i++) out[i] += factor * v[i];
}

#endif
