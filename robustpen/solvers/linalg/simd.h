/* The short vector loops, as a table of functions that is chosen at run time.
 *
 * simd_loops.h is compiled once for any CPU and, under GCC and Clang on x86-64, once more each
 * for AVX2 and AVX-512. simd_vectors.h holds the loops that compilers do not vectorise well.
 */
#ifndef ROBUSTPEN_SIMD_H
#define ROBUSTPEN_SIMD_H

#include <math.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

#if defined(__GNUC__)
#define PRAGMA(text) _Pragma(#text)
#define SIMD(clauses) PRAGMA(omp simd clauses)
#else
#define SIMD(clauses)
#endif
#define LESSER(a, b) ((a) < (b) ? (a) : (b))
#define GREATER(a, b) ((a) > (b) ? (a) : (b))
#if defined(__GNUC__) && defined(__x86_64__) && !defined(_WIN32)
#define AVX2_LOOP static __attribute__((target("avx2,fma")))
#endif

typedef struct {
    double first, second;
} Pair;

typedef double (*RowTerms)(int, const double *, const double *, double *, double *, double *);

typedef struct {
    const char *name;
    double (*dot)(int, const double *, const double *);
    void (*axpy)(int, double, const double *, double *);
    double (*axpy_square)(int, double, const double *, double *);
    void (*scale)(int, double, const double *, double *);
    void (*multiply)(int, const double *, const double *, double *);
    void (*dots)(int, int, const double **, const double *, double *);
    void (*cross)(int, int, const double *, ptrdiff_t, int, const double *, ptrdiff_t, double *);
    void (*combine)(int, int, const double **, const double *, double *);
    void (*rotate)(int, double, double, double, double *, double *);
    void (*add_squares)(int, const double *, double *);
    void (*inverse_roots)(int, const double *, double, double *);
    void (*extent)(int, const double *, const double *, double *);
    double (*variance)(int, const double *, const double *, double, double);
    void (*standardise)(int, double *, const double *, double, double);
    void (*quantise)(int, const double *, double, short *);
    void (*sketch_dots)(int, int, const short *, const int *, const short *, double, double *);
    int (*select_above)(int, const double *, const double *, double, double, int *);
    int (*select_below)(int, const double *, double, int *);
    int (*select_unequal)(int, const double *, const double *, int *);
    double (*max_change)(int, const double *, const double *, const double *);
    double (*clip)(int, const double *, const double *, const double *, double *);
    void (*huber_slope)(int, const double *, const double *, const double *, const double *,
                        const double *, double, double *);
    void (*huber_sums)(int, const double *, const double *, const double *, double *, double *);
    void (*margins)(int, const double *, const double *, const double *, const double *, double *);
    void (*check_sums)(int, const double *, const double *, const double *, const double *,
                       const double *, double *);
    double (*breakpoints)(int, const double *, const double *, const double *, double, double,
                          double *);
    double (*minimum)(int, const double *);
    void (*prefetch)(int, const double *);
    void (*transpose)(int, const double **, double *, ptrdiff_t);
    void (*subtract_fits)(int, int, const double **, int, const double *, double *, ptrdiff_t);
    void (*add_products)(int, int, const double **, int, const double *, ptrdiff_t, double *);
    int (*huber_terms)(int, const double *, const double *, double, const double *, double *,
                       double *, double *, int *);
    Pair (*huber_column)(int, const double *, const double *, const double *);
    Pair (*huber_move)(int, double, const double *, const double *, const double *,
                       const double *, const double *, double *, double *);
    Pair (*weighted_column)(int, const double *, const double *, const double *);
    void (*weighted_move)(int, double, const double *, const double *, double *, double *);
    void (*mark_equal)(int, const double *, const double *, double *);
    RowTerms exponential, student, tukey;
} Kernels;

#endif
