/* The fused loops of coordinate descent. steps.pxd says what each computes. */
#ifndef ROBUSTPEN_PAPERS_LOOPS_H
#define ROBUSTPEN_PAPERS_LOOPS_H

#include <string.h>

#include "linalg/simd.h"

typedef struct {
    double first, second;
} Pair;

typedef struct {
    Pair (*huber_column)(int, const double *, const double *, const double *);
    Pair (*huber_move)(int, double, const double *, const double *, const double *,
                       const double *, const double *, double *, double *);
    Pair (*weighted_column)(int, const double *, const double *, const double *);
    void (*weighted_move)(int, double, const double *, const double *, double *, double *);
} Loops;

#define NAMED(name) plain_##name
#define LOOP static
#include "loop_bodies.h"
#undef NAMED
#undef LOOP

#ifdef AVX2_LOOP
#define NAMED(name) avx2_##name
#define LOOP AVX2_LOOP
#define OWN_HUBER_LOOPS
#include "loops_avx2.h"
#include "loop_bodies.h"
#endif

static inline Loops choose_loops(const char *instruction_set)
{
#ifdef AVX2_LOOP
    if (strcmp(instruction_set, "plain") != 0) return avx2_loops();
#endif
    (void)instruction_set;
    return plain_loops();
}

#endif
