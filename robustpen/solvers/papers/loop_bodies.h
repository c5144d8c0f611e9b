/* No include guard: loops.h compiles this once for each instruction set. */

#ifndef OWN_HUBER_LOOPS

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

#endif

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

static inline Loops NAMED(loops)(void)
{
    return (Loops){NAMED(huber_column), NAMED(huber_move), NAMED(weighted_column),
                   NAMED(weighted_move)};
}
