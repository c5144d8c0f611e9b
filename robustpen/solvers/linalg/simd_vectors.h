/* The kernels that compilers do not vectorise well from simd_loops.h. Compiled once for each
 * width of vector. */
#include "simd_lanes.h"

#define LOAD OP(loadu_pd)
#define STORE OP(storeu_pd)
#define SPREAD OP(set1_pd)
#define FMA OP(fmadd_pd)
#define MIN OP(min_pd)
#define MAX OP(max_pd)
#define ABS(x) OP(andnot_pd)(SPREAD(-0.0), x)
#define INLINE LOOP inline __attribute__((always_inline))
/* A loop of fixed length, written out so that its arrays stay in registers. */
#define EACH(a, count) PRAGMA(GCC unroll 8) for (int a = 0; a < (count); a++)
/* Runs the statements on the vectors from entry i to n. Past n, GET gives 0 and PUT stores none. */
#define VECTORS(...)                                      \
    for (; i + LANES <= n; i += LANES) {                  \
        enum { whole = 1 };                               \
        __VA_ARGS__;                                      \
    }                                                     \
    if (i < n) {                                          \
        enum { whole = 0 };                               \
        __VA_ARGS__;                                      \
    }
#define GET(p) (whole ? LOAD((p) + i) : LOAD_FIRST((p) + i, n - i))
#define PUT(p, x) (whole ? STORE((p) + i, x) : STORE_FIRST((p) + i, n - i, x))
/* Folds the lanes of x into one number. */
#define FOLD(name, how)                                                                         \
    INLINE double NAMED(name)(VECTOR x)                                                         \
    {                                                                                           \
        __m256d four = HALVE(how, x);                                                           \
        __m128d pair = _mm_##how(_mm256_castpd256_pd128(four), _mm256_extractf128_pd(four, 1)); \
        return _mm_cvtsd_f64(_mm_##how(pair, _mm_unpackhi_pd(pair, pair)));                     \
    }
FOLD(lane_sum, add_pd)
FOLD(lane_min, min_pd)
FOLD(lane_max, max_pd)

/* The sums over the lanes of four vectors. */
INLINE __m256d NAMED(lane_sums)(const VECTOR *x)
{
    __m256d h[4];
    EACH(a, 4) h[a] = HALVE(add_pd, x[a]);
    h[0] = _mm256_unpacklo_pd(h[0], h[1]) + _mm256_unpackhi_pd(h[0], h[1]);
    h[2] = _mm256_unpacklo_pd(h[2], h[3]) + _mm256_unpackhi_pd(h[2], h[3]);
    return _mm256_permute2f128_pd(h[0], h[2], 0x21) + _mm256_blend_pd(h[0], h[2], 12);
}

LOOP double NAMED(dot)(int n, const double *x, const double *y)
{
    VECTOR s[4] = {SPREAD(0)};
    ptrdiff_t i = 0;
    for (; i + 4 * LANES <= n; i += 4 * LANES)
        EACH(a, 4) s[a] = FMA(LOAD(x + i + LANES * a), LOAD(y + i + LANES * a), s[a]);
    VECTORS(s[0] = FMA(GET(x), GET(y), s[0]))
    return NAMED(lane_sum)((s[0] + s[1]) + (s[2] + s[3]));
}

LOOP void NAMED(axpy)(int n, double a, const double *x, double *y)
{
    ptrdiff_t i = 0;
    VECTORS(PUT(y, FMA(SPREAD(a), GET(x), GET(y))))
}

LOOP double NAMED(axpy_square)(int n, double a, const double *x, double *y)
{
    VECTOR s[2] = {SPREAD(0)}, v;
    ptrdiff_t i = 0;
    for (; i + 2 * LANES <= n; i += 2 * LANES)
        EACH(b, 2) {
            v = FMA(SPREAD(a), LOAD(x + i + LANES * b), LOAD(y + i + LANES * b));
            STORE(y + i + LANES * b, v), s[b] = FMA(v, v, s[b]);
        }
    VECTORS(v = FMA(SPREAD(a), GET(x), GET(y)), PUT(y, v), s[0] = FMA(v, v, s[0]))
    return NAMED(lane_sum)(s[0] + s[1]);
}

LOOP void NAMED(rotate)(int n, double c, double s, double sign, double *column, double *x)
{
    double keep = 1 / c, mix = sign * s / c;
    ptrdiff_t i = 0;
    VECTORS(VECTOR v = GET(x), turned = keep * GET(column) + mix * v;
            PUT(column, turned), PUT(x, c * v - s * turned))
}

LOOP void NAMED(standardise)(int n, double *x, const double *root_w, double centre, double factor)
{
    ptrdiff_t i = 0;
    VECTORS(PUT(x, (GET(x) - centre) * factor * GET(root_w)))
}

LOOP void NAMED(dots)(int n, int m, const double **columns, const double *u, double *out)
{
    int j = 0;
    for (; j + 4 <= m; j += 4) {
        VECTOR s[4] = {SPREAD(0)};
        ptrdiff_t i = 0;
        VECTORS(VECTOR v = GET(u); EACH(a, 4) s[a] = FMA(GET(columns[j + a]), v, s[a]))
        _mm256_storeu_pd(out + j, NAMED(lane_sums)(s));
    }
    for (; j < m; j++) out[j] = NAMED(dot)(n, columns[j], u);
}

INLINE void NAMED(combine_tile)(int n, int m, const double **columns, const double *coef,
                                double *out)
{
    const double *x[8];
    VECTOR k[8];
    ptrdiff_t i = 0;
    EACH(a, m) x[a] = columns[a], k[a] = SPREAD(coef[a]);
    VECTORS(VECTOR s = GET(out); EACH(a, m) s = FMA(k[a], GET(x[a]), s); PUT(out, s))
}

LOOP void NAMED(combine)(int n, int m, const double **columns, const double *coef, double *out)
{
    int j = 0;
    for (; j + 8 <= m; j += 8) NAMED(combine_tile)(n, 8, columns + j, coef + j, out);
    for (; j + 4 <= m; j += 4) NAMED(combine_tile)(n, 4, columns + j, coef + j, out);
    for (; j < m; j++) NAMED(combine_tile)(n, 1, columns + j, coef + j, out);
}

/* The four columns x by `count` of u, while the four `next` arrive from memory. */
INLINE void NAMED(cross_tile)(int n, int m, const double **x, int count, const double *u,
                              ptrdiff_t ldu, double *out, const double **next)
{
    VECTOR s[POINTS][4], v[POINTS];
    ptrdiff_t i = 0;
    EACH(k, count) EACH(a, 4) s[k][a] = SPREAD(0);
    VECTORS(
        EACH(a, LANES / 2)
            if (count > 3 || count == POINTS) __builtin_prefetch(next[a + (i & 4) / 2] + i, 0, 2);
        EACH(k, count) v[k] = GET(u + ldu * k);
        EACH(a, 4) {
            VECTOR z = GET(x[a]);
            __asm__("" : "+v"(z)); /* or the compiler loads it again for each use */
            EACH(k, count) s[k][a] = FMA(z, v[k], s[k][a]);
        }
    )
    EACH(k, count) {
        double *sums = out + (ptrdiff_t)m * k;
        _mm256_storeu_pd(sums, _mm256_loadu_pd(sums) + NAMED(lane_sums)(s[k]));
    }
}

/* Calls TILE(size) with k at the first point of each tile. The sizes are constants. */
#define TILES_OF(size, TILE) for (; k + size <= count; k += size) TILE(size)
#define TILES(TILE)                                                    \
    int k = 0;                                                         \
    TILES_OF(POINTS, TILE);                                            \
    TILES_OF(POINTS - 1, TILE);                                        \
    TILES_OF(3, TILE);                                                 \
    TILES_OF(2, TILE);                                                 \
    TILES_OF(1, TILE)

/* The columns are read where they lie: BLAS would first copy all of x. */
LOOP void NAMED(cross)(int n, int m, const double *x, ptrdiff_t ldx, int count, const double *u,
                       ptrdiff_t ldu, double *out)
{
#define CROSS(size) NAMED(cross_tile)(n, m, z, size, u + ldu * k, ldu, out + (ptrdiff_t)m * k + j, next)
#define CROSS_ALL(AT)                                                                   \
    int j = 0;                                                                          \
    for (; j + 4 <= m; j += 4) {                                                        \
        const double *z[4], *next[4];                                                   \
        EACH(a, 4) z[a] = AT(j + a), next[a] = AT(LESSER(j + 4, m - 4) + a);            \
        TILES(CROSS);                                                                   \
    }                                                                                   \
    for (; j < m; j++)                                                                  \
        for (int k = 0; k < count; k++) out[(ptrdiff_t)m * k + j] += NAMED(dot)(n, AT(j), u + ldu * k)
#define SPACED(j) (x + ldx * (j))
    CROSS_ALL(SPACED);
}

LOOP void NAMED(add_products)(int n, int m, const double **columns, int count, const double *u,
                              ptrdiff_t ldu, double *out)
{
#define LISTED(j) columns[j]
    CROSS_ALL(LISTED);
}

/* Four vectors of rows, from row i, by `count` points. */
INLINE void NAMED(fits_tile)(ptrdiff_t i, int m, const double **columns, int count, const double *coef,
                             double *r, ptrdiff_t ld)
{
    VECTOR s[POINTS][4], b[POINTS];
    EACH(k, count) EACH(a, 4) s[k][a] = LOAD(r + ld * k + i + LANES * a);
    for (int j = 0; j < m; j++) {
        EACH(a, LANES / 2) __builtin_prefetch(columns[j] + i + 4 * LANES + 8 * a, 0, 2);
        EACH(k, count) b[k] = SPREAD(coef[(ptrdiff_t)m * k + j]);
        EACH(a, 4) {
            VECTOR z = LOAD(columns[j] + i + LANES * a);
            __asm__("" : "+v"(z));
            EACH(k, count) s[k][a] = OP(fnmadd_pd)(z, b[k], s[k][a]);
        }
    }
    EACH(k, count) EACH(a, 4) STORE(r + ld * k + i + LANES * a, s[k][a]);
}

LOOP void NAMED(subtract_fits)(int n, int m, const double **columns, int count, const double *coef,
                               double *r, ptrdiff_t ld)
{
#define FITS(size) NAMED(fits_tile)(i, m, columns, size, coef + (ptrdiff_t)m * k, r + ld * k, ld)
    ptrdiff_t i = 0;
    for (; i + 4 * LANES <= n; i += 4 * LANES) { TILES(FITS); }
    for (int j = 0; j < m && i < n; j++)
        for (int k = 0; k < count; k++)
            NAMED(axpy)(n - i, -coef[(ptrdiff_t)m * k + j], columns[j] + i, r + ld * k + i);
}

LOOP void NAMED(transpose)(int m, const double **rows, double *out, ptrdiff_t ld)
{
    int j = 0;
    for (; j + 4 <= m; j += 4)
        for (int k = 0; k < 8; k += 4) {
            __m256d a = _mm256_loadu_pd(rows[k] + j);
            __m256d b = _mm256_loadu_pd(rows[k + 1] + j);
            __m256d c = _mm256_loadu_pd(rows[k + 2] + j);
            __m256d d = _mm256_loadu_pd(rows[k + 3] + j);
            __m256d ab0 = _mm256_unpacklo_pd(a, b), ab1 = _mm256_unpackhi_pd(a, b);
            __m256d cd0 = _mm256_unpacklo_pd(c, d), cd1 = _mm256_unpackhi_pd(c, d);
            _mm256_storeu_pd(out + ld * j + k, _mm256_permute2f128_pd(ab0, cd0, 0x20));
            _mm256_storeu_pd(out + ld * (j + 1) + k, _mm256_permute2f128_pd(ab1, cd1, 0x20));
            _mm256_storeu_pd(out + ld * (j + 2) + k, _mm256_permute2f128_pd(ab0, cd0, 0x31));
            _mm256_storeu_pd(out + ld * (j + 3) + k, _mm256_permute2f128_pd(ab1, cd1, 0x31));
        }
    for (; j < m; j++)
        for (int k = 0; k < 8; k++) out[ld * j + k] = rows[k][j];
}

LOOP void NAMED(quantise)(int n, const double *x, double factor, short *out)
{
    ptrdiff_t i = 0;
    for (; i + 8 <= n; i += 8) {
        __m128i low = _mm256_cvtpd_epi32(_mm256_loadu_pd(x + i) * factor);
        __m128i high = _mm256_cvtpd_epi32(_mm256_loadu_pd(x + i + 4) * factor);
        _mm_storeu_si128((__m128i *)(out + i), _mm_packs_epi32(low, high));
    }
    for (; i < n; i++) out[i] = (short)_mm_cvtsd_si32(_mm_set_sd(x[i] * factor));
}

LOOP void NAMED(sketch_dots)(int n, int m, const short *sketch, const int *which, const short *u,
                             double factor, double *out)
{
#define COLUMN(j) (sketch + (size_t)n * (which ? which[j] : (j)))
    int j = 0;
    for (; j + 4 <= m; j += 4) {
        const short *x[4], *next[4];
        WORDS s[4] = {OP(set1_epi32)(0)}, v, z;
        __m256i h[4];
        EACH(a, 4) x[a] = COLUMN(j + a), next[a] = COLUMN(LESSER(j + a + 8, m - 1));
        for (ptrdiff_t i = 0; i < n; i += 4 * LANES) {
            memcpy(&v, u + i, sizeof v);
            EACH(a, 4) {
                __builtin_prefetch(next[a] + i);
                memcpy(&z, x[a] + i, sizeof z);
                s[a] = OP(add_epi32)(s[a], OP(madd_epi16)(z, v));
            }
        }
        EACH(a, 4) h[a] = NAMED(halve_words)(s[a]);
        h[0] = _mm256_hadd_epi32(_mm256_hadd_epi32(h[0], h[1]), _mm256_hadd_epi32(h[2], h[3]));
        __m128i sums = _mm256_extracti128_si256(h[0], 1);
        sums = _mm_add_epi32(sums, _mm256_castsi256_si128(h[0]));
        _mm256_storeu_pd(out + j, _mm256_cvtepi32_pd(sums) * factor);
    }
    for (; j < m; j++) plain_sketch_dots(n, 1, COLUMN(j), NULL, u, factor, out + j);
}

/* Lists the entries at which the comparison holds, sixteen at a time. */
#define SELECT(comparison)                                                    \
    int found = 0, top = 0;                                                   \
    for (; top + 16 <= n; top += 16) {                                        \
        enum { whole = 1 };                                                   \
        unsigned bits = 0;                                                    \
        EACH(part, 16 / LANES) {                                              \
            int i = top + LANES * part;                                       \
            bits |= (unsigned)(comparison) << LANES * part;                   \
        }                                                                     \
        found += NAMED(list_bits)(bits, top, out + found);                    \
    }                                                                         \
    unsigned bits = 0;                                                        \
    int i = top;                                                              \
    VECTORS(bits |= (unsigned)(comparison) << (i - top))                      \
    return found + NAMED(list_bits)(bits & ((1u << (n - top)) - 1), top, out + found)

LOOP int NAMED(select_above)(int n, const double *g, const double *v, double level, double slack,
                             int *out)
{
    SELECT(COMPARE(ABS(GET(g)), level * GET(v) - slack, _CMP_GE_OQ));
}

LOOP int NAMED(select_below)(int n, const double *x, double level, int *out)
{
    SELECT(COMPARE(GET(x), SPREAD(level), _CMP_LE_OQ));
}

LOOP int NAMED(select_unequal)(int n, const double *a, const double *b, int *out)
{
    SELECT(COMPARE(GET(a), GET(b), _CMP_NEQ_UQ));
}

LOOP void NAMED(extent)(int n, const double *x, const double *w, double *out)
{
    VECTOR low = SPREAD(x[0]), high = low, sum = SPREAD(0);
    ptrdiff_t i = 0;
    if (n < LANES) return plain_extent(n, x, w, out);
    /* The last vector overlaps the one before, since zeros would count. */
    VECTORS(VECTOR v = LOAD(whole ? x + i : x + n - LANES);
            low = MIN(low, v), high = MAX(high, v), sum = FMA(GET(w), GET(x) - x[0], sum))
    out[0] = NAMED(lane_min)(low), out[1] = NAMED(lane_max)(high);
    out[2] = x[0] + NAMED(lane_sum)(sum);
}

LOOP double NAMED(variance)(int n, const double *x, const double *w, double mean, double factor)
{
    VECTOR sum = SPREAD(0);
    ptrdiff_t i = 0;
    VECTORS(VECTOR d = (GET(x) - mean) * factor; sum = FMA(GET(w) * d, d, sum))
    return NAMED(lane_sum)(sum);
}

LOOP double NAMED(max_change)(int n, const double *a, const double *b, const double *factor)
{
    VECTOR most = SPREAD(0);
    ptrdiff_t i = 0;
    VECTORS(most = MAX(ABS(GET(a) - GET(b)) * GET(factor), most))
    return NAMED(lane_max)(most);
}

LOOP double NAMED(minimum)(int n, const double *x)
{
    VECTOR least = SPREAD(HUGE_VAL);
    ptrdiff_t i = 0;
    if (n < LANES) return plain_minimum(n, x);
    VECTORS(least = MIN(LOAD(whole ? x + i : x + n - LANES), least))
    return NAMED(lane_min)(least);
}

LOOP Pair NAMED(huber_column)(int n, const double *z, const double *r, const double *u)
{
    VECTOR product = SPREAD(0), curvature = product;
    int i = 0;
    VECTORS(product = FMA(GET(z), GET(u), product);
            curvature = FMA(IF_EQUAL(GET(u), GET(r), GET(z)), GET(z), curvature))
    return (Pair){NAMED(lane_sum)(product), NAMED(lane_sum)(curvature)};
}

LOOP Pair NAMED(huber_move)(int n, double t, const double *z, const double *r, const double *u,
                            const double *lo, const double *hi, double *next_r, double *next_u)
{
    VECTOR product = SPREAD(0), excess = product;
    int i = 0;
    VECTORS(VECTOR moved = GET(r) - t * GET(z), x = MIN(MAX(moved, GET(lo)), GET(hi));
            VECTOR change = x - GET(u);
            product += change * GET(z), excess += change * (moved - x + 0.5 * change);
            PUT(next_r, moved), PUT(next_u, x))
    return (Pair){NAMED(lane_sum)(product), NAMED(lane_sum)(excess)};
}

LOOP Pair NAMED(weighted_column)(int n, const double *z, const double *v, const double *u)
{
    VECTOR product = SPREAD(0), curvature = product;
    int i = 0;
    VECTORS(product += GET(z) * GET(u), curvature += GET(v) * GET(z) * GET(z))
    return (Pair){NAMED(lane_sum)(product), NAMED(lane_sum)(curvature)};
}

LOOP void NAMED(weighted_move)(int n, double t, const double *z, const double *v, double *r,
                               double *u)
{
    int i = 0;
    VECTORS(VECTOR step = t * GET(z); PUT(r, GET(r) - step), PUT(u, GET(u) - GET(v) * step))
}
