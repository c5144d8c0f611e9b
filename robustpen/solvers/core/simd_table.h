/* Builds the tables declared in simd.h. Only kernels.pyx includes this. */
#include "simd.h"

#if defined(__GNUC__)
#define PRAGMA(text) _Pragma(#text)
#define SIMD(clauses) PRAGMA(omp simd clauses)
#else
#define SIMD(clauses)
#endif
#define LESSER(a, b) ((a) < (b) ? (a) : (b))
#define GREATER(a, b) ((a) > (b) ? (a) : (b))

#define NAMED(name) plain_##name
#define LOOP static
#include "simd_loops.h"
#undef NAMED
#undef LOOP

#if defined(__GNUC__) && defined(__x86_64__) && !defined(_WIN32)
#define HAVE_AVX2
#define NAMED(name) avx2_##name
#define LOOP static __attribute__((target("avx2,fma")))
#include "simd_avx2.h"
#include "simd_loops.h"
#endif

static Kernels choose_kernels(int vector)
{
#ifdef HAVE_AVX2
    if (vector && __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma"))
        return avx2_table("avx2");
#endif
    (void)vector;
    return plain_table("plain");
}
