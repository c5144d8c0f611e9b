/* Portable bodies of the kernels; kernels.pxd says what each computes. No include guard: this
 * file is compiled once for each instruction set, with NAMED and LOOP set by simd_table.h. */

#ifndef LANES /* simd_vectors.h has its own of these */

LOOP double NAMED(dot)(int n, const double *x, const double *y)
{
    double sum = 0;
    SIMD(reduction(+ : sum))
    for (int i = 0; i < n; i++) sum += x[i] * y[i];
    return sum;
}

LOOP void NAMED(axpy)(int n, double a, const double *x, double *y)
{
    SIMD()
    for (int i = 0; i < n; i++) y[i] += a * x[i];
}

LOOP double NAMED(axpy_square)(int n, double a, const double *x, double *y)
{
    double sum = 0;
    SIMD(reduction(+ : sum))
    for (int i = 0; i < n; i++) {
        y[i] += a * x[i];
        sum += y[i] * y[i];
    }
    return sum;
}

LOOP void NAMED(dots)(int n, int m, const double **columns, const double *u, double *out)
{
    for (int j = 0; j < m; j++) out[j] = NAMED(dot)(n, columns[j], u);
}

LOOP void NAMED(cross)(int n, int m, const double *x, ptrdiff_t ldx, int count, const double *u,
                       ptrdiff_t ldu, double *out)
{
    for (int j = 0; j < m; j += 2)
        for (int k = 0; k < count; k += 2) {
            int wide = j + 1 < m, deep = k + 1 < count;
            const double *p = x + ldx * j, *q = p + ldx * wide;
            const double *v = u + ldu * k, *w = v + ldu * deep;
            double pv = 0, pw = 0, qv = 0, qw = 0, *sums = out + (ptrdiff_t)m * k + j;
            SIMD(reduction(+ : pv, pw, qv, qw))
            for (int i = 0; i < n; i++) {
                pv += p[i] * v[i], pw += p[i] * w[i];
                qv += q[i] * v[i], qw += q[i] * w[i];
            }
            sums[0] += pv;
            if (wide) sums[1] += qv;
            if (deep) sums[m] += pw;
            if (wide && deep) sums[m + 1] += qw;
        }
}

LOOP void NAMED(add_products)(int n, int m, const double **columns, int count, const double *u,
                              ptrdiff_t ldu, double *out)
{
    for (int j = 0; j < m; j++)
        for (int k = 0; k < count; k++)
            out[(ptrdiff_t)m * k + j] += NAMED(dot)(n, columns[j], u + ldu * k);
}

LOOP void NAMED(transpose)(int m, const double **rows, double *out, ptrdiff_t ld)
{
    for (int j = 0; j < m; j++)
        for (int k = 0; k < 8; k++) out[ld * j + k] = rows[k][j];
}

LOOP void NAMED(quantise)(int n, const double *x, double factor, short *out)
{
    for (int i = 0; i < n; i++) out[i] = (short)(x[i] * factor + (x[i] < 0 ? -0.5 : 0.5));
}

LOOP void NAMED(sketch_dots)(int n, int m, const short *sketch, const int *which, const short *u,
                             double factor, double *out)
{
    for (int j = 0; j < m; j++) {
        const short *column = sketch + (size_t)n * (which ? which[j] : j);
        int sum = 0;
        SIMD(reduction(+ : sum))
        for (int i = 0; i < n; i++) sum += column[i] * u[i];
        out[j] = factor * sum;
    }
}

LOOP int NAMED(select_above)(int n, const double *g, const double *v, double level, double slack,
                             int *out)
{
    int found = 0;
    for (int i = 0; i < n; i++)
        if (fabs(g[i]) >= level * v[i] - slack) out[found++] = i;
    return found;
}

LOOP int NAMED(select_below)(int n, const double *x, double level, int *out)
{
    int found = 0;
    for (int i = 0; i < n; i++)
        if (x[i] <= level) out[found++] = i;
    return found;
}

LOOP int NAMED(select_unequal)(int n, const double *a, const double *b, int *out)
{
    int found = 0;
    for (int i = 0; i < n; i++)
        if (a[i] != b[i]) out[found++] = i;
    return found;
}

LOOP void NAMED(extent)(int n, const double *x, const double *w, double *out)
{
    double low = x[0], high = x[0], sum = 0;
    for (int i = 0; i < n; i++) {
        low = LESSER(low, x[i]);
        high = GREATER(high, x[i]);
        sum += w[i] * (x[i] - x[0]);
    }
    out[0] = low, out[1] = high, out[2] = x[0] + sum;
}

LOOP double NAMED(max_change)(int n, const double *a, const double *b, const double *factor)
{
    double most = 0;
    for (int i = 0; i < n; i++) most = GREATER(fabs(a[i] - b[i]) * factor[i], most);
    return most;
}

LOOP double NAMED(minimum)(int n, const double *x)
{
    double least = HUGE_VAL;
    for (int i = 0; i < n; i++) least = LESSER(x[i], least);
    return least;
}

LOOP void NAMED(combine)(int n, int m, const double **columns, const double *coef, double *out)
{
    int j = 0;
    for (; j + 4 <= m; j += 4) {
        const double *a = columns[j], *b = columns[j + 1], *c = columns[j + 2], *d = columns[j + 3];
        double ka = coef[j], kb = coef[j + 1], kc = coef[j + 2], kd = coef[j + 3];
        SIMD()
        for (int i = 0; i < n; i++) out[i] = out[i] + ka * a[i] + kb * b[i] + kc * c[i] + kd * d[i];
    }
    for (; j < m; j++) NAMED(axpy)(n, coef[j], columns[j], out);
}

LOOP void NAMED(rotate)(int n, double c, double s, double sign, double *column, double *x)
{
    double keep = 1 / c, mix = sign * s / c;
    SIMD()
    for (int i = 0; i < n; i++) {
        double turned = keep * column[i] + mix * x[i];
        column[i] = turned;
        x[i] = c * x[i] - s * turned;
    }
}

LOOP double NAMED(variance)(int n, const double *x, const double *w, double mean, double factor)
{
    double sum = 0;
    SIMD(reduction(+ : sum))
    for (int i = 0; i < n; i++) {
        double d = (x[i] - mean) * factor;
        sum += w[i] * d * d;
    }
    return sum;
}

LOOP void NAMED(standardise)(int n, double *x, const double *root_w, double centre, double factor)
{
    SIMD()
    for (int i = 0; i < n; i++) x[i] = (x[i] - centre) * factor * root_w[i];
}

/* Four columns by three points at a time, so that the twelve coefficients stay in registers. */
LOOP void NAMED(subtract_fits)(int n, int m, const double **columns, int count, const double *coef,
                               double *r, ptrdiff_t ld)
{
    for (int j = 0; j < m; j += 4) {
        const double *p = columns[j], *q = columns[LESSER(j + 1, m - 1)];
        const double *s = columns[LESSER(j + 2, m - 1)], *t = columns[LESSER(j + 3, m - 1)];
        for (int k = 0; k < count; k += 3) {
            double b[3][4], *u = r + ld * k, *v = u + ld, *w = v + ld;
            for (int a = 0; a < 12; a++) {
                int point = k + a / 4, column = j + a % 4;
                b[a / 4][a % 4] = point < count && column < m ? coef[m * point + column] : 0.0;
            }
            SIMD()
            for (int i = 0; i < n; i++) {
                double c = p[i], d = q[i], e = s[i], f = t[i];
                u[i] = u[i] - b[0][0] * c - b[0][1] * d - b[0][2] * e - b[0][3] * f;
                v[i] = v[i] - b[1][0] * c - b[1][1] * d - b[1][2] * e - b[1][3] * f;
                w[i] = w[i] - b[2][0] * c - b[2][1] * d - b[2][2] * e - b[2][3] * f;
            }
        }
    }
}

LOOP Pair NAMED(huber_column)(int n, const double *z, const double *r, const double *u)
{
    double product = 0, curvature = 0;
    SIMD(reduction(+ : product, curvature))
    for (int i = 0; i < n; i++) {
        double x = z[i];
        product += x * u[i];
        curvature += (u[i] == r[i] ? x : 0.0) * x;
    }
    return (Pair){product, curvature};
}

LOOP Pair NAMED(huber_move)(int n, double t, const double *z, const double *r, const double *u,
                            const double *lo, const double *hi, double *next_r, double *next_u)
{
    double product = 0, excess = 0;
    SIMD(reduction(+ : product, excess))
    for (int i = 0; i < n; i++) {
        double low = lo[i], high = hi[i], moved = r[i] - t * z[i], x = GREATER(moved, low), change;
        x = LESSER(x, high);
        change = x - u[i];
        product += change * z[i];
        excess += change * (moved - x + 0.5 * change);
        next_r[i] = moved, next_u[i] = x;
    }
    return (Pair){product, excess};
}

LOOP Pair NAMED(weighted_column)(int n, const double *z, const double *v, const double *u)
{
    double product = 0, curvature = 0;
    SIMD(reduction(+ : product, curvature))
    for (int i = 0; i < n; i++) {
        product += z[i] * u[i];
        curvature += v[i] * z[i] * z[i];
    }
    return (Pair){product, curvature};
}

LOOP void NAMED(weighted_move)(int n, double t, const double *z, const double *v, double *r,
                               double *u)
{
    SIMD()
    for (int i = 0; i < n; i++) {
        double step = t * z[i];
        r[i] -= step;
        u[i] -= v[i] * step;
    }
}

#endif

LOOP void NAMED(scale)(int n, double a, const double *x, double *out)
{
    SIMD()
    for (int i = 0; i < n; i++) out[i] = a * x[i];
}

LOOP void NAMED(multiply)(int n, const double *x, const double *y, double *out)
{
    SIMD()
    for (int i = 0; i < n; i++) out[i] = x[i] * y[i];
}

LOOP void NAMED(add_squares)(int n, const double *x, double *out)
{
    SIMD()
    for (int i = 0; i < n; i++) out[i] += x[i] * x[i];
}

LOOP void NAMED(inverse_roots)(int n, const double *x, double shift, double *out)
{
    SIMD()
    for (int i = 0; i < n; i++) out[i] = 1 / sqrt(x[i] + shift);
}

LOOP double NAMED(clip)(int n, const double *r, const double *lo, const double *hi, double *u)
{
    double sum = 0;
    SIMD(reduction(+ : sum))
    for (int i = 0; i < n; i++) {
        double low = lo[i], high = hi[i], x = GREATER(r[i], low);
        x = LESSER(x, high);
        u[i] = x;
        sum += x * x;
    }
    return sum;
}

LOOP void NAMED(huber_slope)(int n, const double *r, const double *u, const double *s,
                             const double *lo, const double *hi, double t, double *out)
{
    double slope = 0, curvature = 0;
    SIMD(reduction(+ : slope, curvature))
    for (int i = 0; i < n; i++) {
        double low = lo[i], high = hi[i], step = s[i], moved = r[i] - t * step;
        double x = GREATER(moved, low);
        x = LESSER(x, high);
        slope += step * (u[i] - x);
        curvature += (x == moved ? step : 0.0) * step;
    }
    out[0] = slope, out[1] = curvature;
}

LOOP void NAMED(huber_sums)(int n, const double *r, const double *hi, const double *reach,
                            double *u, double *out)
{
    double full = 0, clipped = 0, square = 0;
    SIMD(reduction(+ : full, clipped, square))
    for (int i = 0; i < n; i++) {
        double size = fabs(r[i]), high = hi[i], far = reach[i], x = LESSER(size, high);
        full += x * size;
        clipped += x * LESSER(size, far);
        square += x * x;
        u[i] = copysign(x, r[i]);
    }
    out[0] += full, out[1] += clipped, out[2] += square;
}

LOOP int NAMED(huber_terms)(int n, const double *r, const double *hi, double far, const double *h,
                            double *u, double *inside, double *out, int *changed)
{
    double full = 0, clipped = 0, square = 0;
    SIMD(reduction(+ : full, clipped, square))
    for (int i = 0; i < n; i++) {
        double size = fabs(r[i]), high = hi[i], x = LESSER(size, high);
        full += x * size;
        clipped += x * LESSER(size, far * high);
        square += x * x;
        u[i] = copysign(x, r[i]);
        inside[i] = size <= high ? 1.0 : 0.0;
    }
    out[0] += full, out[1] += clipped, out[2] += square;
    return h ? NAMED(select_unequal)(n, inside, h, changed) : 0;
}

LOOP void NAMED(mark_equal)(int n, const double *a, const double *b, double *out)
{
    SIMD()
    for (int i = 0; i < n; i++) out[i] = a[i] == b[i] ? 1.0 : 0.0;
}

LOOP void NAMED(margins)(int n, const double *r, const double *floor, const double *ceiling,
                         const double *factor, double *out)
{
    SIMD()
    for (int i = 0; i < n; i++) {
        double below = r[i] - floor[i], above = ceiling[i] - r[i];
        out[i] = LESSER(below, above) * factor[i];
    }
}

LOOP void NAMED(check_sums)(int n, const double *r, const double *lo, const double *hi,
                            const double *reach, const double *u, double *out)
{
    double loss = 0, product = 0, clipped_loss = 0, clipped_product = 0;
    SIMD(reduction(+ : loss, product, clipped_loss, clipped_product))
    for (int i = 0; i < n; i++) {
        double x = r[i], low = lo[i], high = hi[i], far = reach[i];
        double slope = x > 0 ? high : low, clipped = copysign(LESSER(fabs(x), far), x);
        loss += slope * x, product += u[i] * x;
        clipped_loss += slope * clipped, clipped_product += u[i] * clipped;
    }
    out[0] = loss, out[1] = product, out[2] = clipped_loss, out[3] = clipped_product;
}

LOOP double NAMED(breakpoints)(int n, const double *value, const double *side, const double *edge,
                               double sign, double tiny, double *out)
{
    SIMD()
    for (int i = 0; i < n; i++) {
        double speed = sign * side[i] * edge[i], distance = side[i] * value[i];
        double t = GREATER(distance, 0.0) / GREATER(speed, tiny);
        out[i] = speed > tiny ? t : HUGE_VAL;
    }
    return NAMED(minimum)(n, out);
}

LOOP void NAMED(prefetch)(int n, const double *x)
{
#if defined(__GNUC__)
    for (int i = 0; i < n; i += 8) __builtin_prefetch(x + i);
#else
    (void)n, (void)x;
#endif
}

#include "simd_losses.h"

static Kernels NAMED(table)(const char *name)
{
    Kernels table = {
        name, NAMED(dot), NAMED(axpy), NAMED(axpy_square), NAMED(scale), NAMED(multiply),
        NAMED(dots), NAMED(cross),
        NAMED(combine), NAMED(rotate), NAMED(add_squares), NAMED(inverse_roots), NAMED(extent),
        NAMED(variance), NAMED(standardise), NAMED(quantise), NAMED(sketch_dots),
        NAMED(select_above), NAMED(select_below), NAMED(select_unequal), NAMED(max_change),
        NAMED(clip), NAMED(huber_slope), NAMED(huber_sums), NAMED(margins), NAMED(check_sums),
        NAMED(breakpoints), NAMED(minimum), NAMED(prefetch), NAMED(transpose), NAMED(subtract_fits),
        NAMED(add_products), NAMED(huber_terms), NAMED(huber_column), NAMED(huber_move),
        NAMED(weighted_column), NAMED(weighted_move), NAMED(mark_equal), NAMED(exponential),
        NAMED(student), NAMED(tukey),
    };
    return table;
}
