/* Builds the tables declared in simd.h. Only kernels.pyx includes this. */
#include "simd.h"

#define NAMED(name) plain_##name
#define LOOP static
#include "simd_loops.h"
#undef NAMED
#undef LOOP

#ifdef AVX2_LOOP
#define NAMED(name) avx2_##name
#define LOOP AVX2_LOOP
#define LANES 4
#include "simd_vectors.h"
#include "simd_loops.h"
#undef NAMED
#undef LOOP
#undef LANES
#endif

#if defined(AVX2_LOOP) && !defined(__clang__) && __GNUC__ >= 8
#define HAVE_AVX512
#define NAMED(name) avx512_##name
#define LOOP \
    static __attribute__((target("avx512bw,avx512dq,avx512vl,fma,prefer-vector-width=512")))
#define LANES 8
#include "simd_vectors.h"
#include "simd_loops.h"
#endif

/* Padding would hide a small overrun from AddressSanitizer. */
#ifdef __SANITIZE_ADDRESS__
#define ALIGNMENT 1
#else
#define ALIGNMENT 64
#endif

/* The widest kernels that the CPU has, with vectors of at most this many bits. */
static Kernels choose_kernels(int bits)
{
#ifdef HAVE_AVX512
    if (bits >= 512 && __builtin_cpu_supports("avx512bw") && __builtin_cpu_supports("avx512dq")
        && __builtin_cpu_supports("avx512vl"))
        return avx512_table("avx512");
#endif
#ifdef AVX2_LOOP
    if (bits >= 256 && __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma"))
        return avx2_table("avx2");
#endif
    (void)bits;
    return plain_table("plain");
}
