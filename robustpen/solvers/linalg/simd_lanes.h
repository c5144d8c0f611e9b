/* What simd_vectors.h needs of an instruction set: LANES is 4 for AVX2, and 8 for AVX-512. */
#undef VECTOR
#undef WORDS
#undef OP
#undef LOAD_FIRST
#undef STORE_FIRST
#undef COMPARE
#undef IF_EQUAL
#undef HALVE
#undef POINTS

#if LANES == 4
#include <immintrin.h>
#define VECTOR __m256d
#define WORDS __m256i
#define OP(name) _mm256_##name
/* The first `count` entries, then zeros; the others are not touched. */
#define LOAD_FIRST(p, count) _mm256_maskload_pd(p, avx2_first(count))
#define STORE_FIRST(p, count, x) _mm256_maskstore_pd(p, avx2_first(count), x)
/* A bit for each lane. */
#define COMPARE(a, b, how) _mm256_movemask_pd(_mm256_cmp_pd(a, b, how))
/* x where a equals b, and else 0. */
#define IF_EQUAL(a, b, x) _mm256_and_pd(_mm256_cmp_pd(a, b, _CMP_EQ_OQ), x)
/* Folds x to four lanes. */
#define HALVE(how, x) (x)
/* A tile of four vectors by this many points fills the registers. */
#define POINTS 3

LOOP inline __m256i avx2_first(int count)
{
    static const long long masks[8] = {-1, -1, -1, -1, 0, 0, 0, 0};
    return _mm256_loadu_si256((const __m256i *)(masks + 4 - count));
}

LOOP inline __m256i avx2_halve_words(__m256i x) { return x; }

/* Writes first + b for each of the 16 bits b that is set, and returns how many. */
LOOP inline int avx2_list_bits(unsigned bits, int first, int *out)
{
    int found = 0;
    for (; bits; bits &= bits - 1) out[found++] = first + __builtin_ctz(bits);
    return found;
}

#else
#define VECTOR __m512d
#define WORDS __m512i
#define OP(name) _mm512_##name
#define LOAD_FIRST(p, count) _mm512_maskz_loadu_pd((1 << (count)) - 1, p)
#define STORE_FIRST(p, count, x) _mm512_mask_storeu_pd(p, (1 << (count)) - 1, x)
#define COMPARE(a, b, how) _mm512_cmp_pd_mask(a, b, how)
#define IF_EQUAL(a, b, x) _mm512_maskz_mov_pd(_mm512_cmp_pd_mask(a, b, _CMP_EQ_OQ), x)
#define HALVE(how, x) _mm256_##how(_mm512_castpd512_pd256(x), _mm512_extractf64x4_pd(x, 1))
#define POINTS 6

LOOP inline __m256i avx512_halve_words(__m512i x)
{
    return _mm256_add_epi32(_mm512_castsi512_si256(x), _mm512_extracti64x4_epi64(x, 1));
}

LOOP inline int avx512_list_bits(unsigned bits, int first, int *out)
{
    __m512i places = _mm512_set_epi32(15, 14, 13, 12, 11, 10, 9, 8, 7, 6, 5, 4, 3, 2, 1, 0);
    int found = __builtin_popcount(bits);
    places = _mm512_maskz_compress_epi32(bits, _mm512_add_epi32(places, _mm512_set1_epi32(first)));
    _mm512_mask_storeu_epi32(out, (1 << found) - 1, places);
    return found;
}
#endif
