"""Each column's strongest correlations, kept while blocks of the correlation matrix pass by."""

from libc.math cimport fabs

cdef extern from *:
    """
    static inline int any_above(const float *r, const float *bars, float bar, int size) {
        int found = 0;
        #pragma omp simd reduction(|:found)
        for (int b = 0; b < size; b++) found |= (fabsf(r[b]) > bar) | (fabsf(r[b]) > bars[b]);
        return found;
    }
    """
    bint any_above(const float* r, const float* bars, float bar, int size) noexcept nogil

# Correlations tested at once; few such runs hold one that is wanted.
cdef int RUN = 32


cdef inline float insert(
    float* sizes, int* partners, int k, float size, int partner
) noexcept nogil:
    """Put a correlation into a falling list, and return the list's last."""
    cdef int a = k - 1
    while a > 0 and sizes[a - 1] < size:
        sizes[a], partners[a] = sizes[a - 1], partners[a - 1]
        a -= 1
    sizes[a], partners[a] = size, partner
    return sizes[k - 1]


def keep_strongest(
    const float[:, ::1] block, int top, int left, float[:, ::1] sizes, int[:, ::1] partners,
    float[::1] bars,
):
    """Enter the block's cells above the diagonal in the lists of both their columns.

    ``bars`` holds the last size of each list.
    """
    cdef int i, j, start, stop, k = sizes.shape[1], end = left + block.shape[1]
    cdef float size
    with nogil:
        for i in range(top, top + block.shape[0]):
            start = max(left, i + 1)
            while start < end:
                stop = min(start + RUN, end)
                if any_above(&block[i - top, start - left], &bars[start], bars[i], stop - start):
                    for j in range(start, stop):
                        size = fabs(block[i - top, j - left])
                        if size > bars[i]:
                            bars[i] = insert(&sizes[i, 0], &partners[i, 0], k, size, j)
                        if size > bars[j]:
                            bars[j] = insert(&sizes[j, 0], &partners[j, 0], k, size, i)
                start = stop
