/* Builds the tables declared in simd.h. Only kernels.pyx includes this. */
#include "simd.h"

#define NAMED(name) plain_##name
#define LOOP static
#include "simd_loops.h"
#undef NAMED
#undef LOOP

#ifdef AVX2_LOOP
#define HAVE_AVX2
#define NAMED(name) avx2_##name
#define LOOP AVX2_LOOP
#include "simd_avx2.h"
#include "simd_loops.h"
#undef NAMED
#undef LOOP
#endif

/* These are the only loops that wait for arithmetic, and not for memory. */
#if defined(AVX2_LOOP) && !defined(__clang__) && __GNUC__ >= 8
#define HAVE_AVX512
#define NAMED(name) avx512_##name
#define LOOP static __attribute__((target("avx512f,avx512dq,avx512vl,fma,prefer-vector-width=512")))
#include "simd_losses.h"
#include "simd_tiles.h"
#endif

/* Padding would hide a small overrun from AddressSanitizer. */
#ifdef __SANITIZE_ADDRESS__
#define ALIGNMENT 1
#else
#define ALIGNMENT 64
#endif

static Kernels choose_kernels(int vector)
{
#ifdef HAVE_AVX2
    if (vector && __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma")) {
        Kernels table = avx2_table("avx2");
#ifdef HAVE_AVX512
        if (__builtin_cpu_supports("avx512dq") && __builtin_cpu_supports("avx512vl")) {
            table.exponential = avx512_exponential;
            table.student = avx512_student;
            table.subtract_fits = avx512_subtract_fits;
            table.tukey = avx512_tukey;
        }
#endif
        return table;
    }
#endif
    (void)vector;
    return plain_table("plain");
}
