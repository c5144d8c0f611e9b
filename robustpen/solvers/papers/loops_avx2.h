/* AVX2 bodies of the two busiest loops. On short columns the compiler's own sums cost double. */
#include <immintrin.h>

#define AT(x) _mm256_loadu_pd((x) + i)

/* The sums of the lanes of a and b, plus the portable loop's result for the last few rows. */
LOOP inline Pair fold_pair(__m256d a, __m256d b, Pair rest)
{
    __m256d both = _mm256_hadd_pd(a, b);
    return (Pair){both[0] + both[2] + rest.first, both[1] + both[3] + rest.second};
}

LOOP Pair avx2_huber_column(int n, const double *z, const double *r, const double *u)
{
#define ADD_ROWS(product, curvature)                                                \
    product += AT(z) * AT(u);                                                       \
    curvature += _mm256_and_pd(_mm256_cmp_pd(AT(u), AT(r), _CMP_EQ_OQ), AT(z)) * AT(z); \
    i += 4
    __m256d a = _mm256_setzero_pd(), b = a, c = a, d = a;
    Pair rest = {0, 0};
    int i = 0;
    while (i + 8 <= n) {
        ADD_ROWS(a, b);
        ADD_ROWS(c, d);
    }
    if (i + 4 <= n) {
        ADD_ROWS(a, b);
    }
    if (i < n) rest = plain_huber_column(n - i, z + i, r + i, u + i);
    return fold_pair(a + c, b + d, rest);
#undef ADD_ROWS
}

LOOP Pair avx2_huber_move(int n, double t, const double *z, const double *r, const double *u,
                          const double *lo, const double *hi, double *next_r, double *next_u)
{
    __m256d product = _mm256_setzero_pd(), excess = product;
    Pair rest = {0, 0};
    int i = n & ~3;
    if (i < n)
        rest = plain_huber_move(n - i, t, z + i, r + i, u + i, lo + i, hi + i, next_r + i,
                                next_u + i);
    for (i = 0; i + 4 <= n; i += 4) {
        __m256d column = AT(z), moved = AT(r) - t * column;
        __m256d x = _mm256_min_pd(_mm256_max_pd(moved, AT(lo)), AT(hi)), change = x - AT(u);
        product += change * column;
        excess += change * (moved - x + 0.5 * change);
        _mm256_storeu_pd(next_r + i, moved);
        _mm256_storeu_pd(next_u + i, x);
    }
    return fold_pair(product, excess, rest);
}

#undef AT
