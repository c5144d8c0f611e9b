"""The vector loops for this CPU, aligned buffers and a heap.

``ROBUSTPEN_SIMD=0`` in the environment selects the portable loops on any CPU, and
``ROBUSTPEN_SIMD=256`` keeps to AVX2.
"""

from libc.stdlib cimport malloc

import os

import numpy as np


cdef extern from "linalg/simd_table.h":
    Kernels choose_kernels(int bits)
    const int ALIGNMENT


vec = choose_kernels({"0": 0, "256": 256}.get(os.environ.get("ROBUSTPEN_SIMD"), 512))


def instruction_set():
    """Return the name of the kernels in use: ``"avx512"``, ``"avx2"`` or ``"plain"``."""
    return vec.name.decode()


cdef double[::1] aligned(make, Py_ssize_t size):
    cdef double[::1] block = make(size + 1 + (ALIGNMENT - 1) // sizeof(double))
    cdef Py_ssize_t skip = (ALIGNMENT - <size_t>&block[0] % ALIGNMENT) % ALIGNMENT // sizeof(double)
    return block[skip:skip + size + 1]


cdef double[::1] doubles(Py_ssize_t size):
    return aligned(np.zeros, size)


cdef double[::1] scratch(Py_ssize_t size):
    return aligned(np.empty, size)


cdef int[::1] ints(Py_ssize_t size):
    return np.zeros(size + 1, np.intc)


cdef short[::1] shorts(Py_ssize_t size):
    return np.asarray(doubles(size // 4)).view(np.short)


cdef void* allocate(size_t size) except NULL nogil:
    cdef void* block = malloc(size + 1)
    if not block:
        with gil:
            raise MemoryError
    return block


cdef inline void sift_down(int size, double* keys, int* items, int at) noexcept nogil:
    cdef double key = keys[at]
    cdef int item = items[at], child = 2 * at + 1
    while child < size:
        child += child + 1 < size and keys[child + 1] < keys[child]
        if not keys[child] < key:
            break
        keys[at], items[at] = keys[child], items[child]
        at, child = child, 2 * child + 1
    keys[at], items[at] = key, item


cdef void heapify(int size, double* keys, int* items) noexcept nogil:
    cdef int at
    for at in range(size // 2 - 1, -1, -1):
        sift_down(size, keys, items, at)


cdef void heap_pop(int size, double* keys, int* items) noexcept nogil:
    keys[0], keys[size - 1] = keys[size - 1], keys[0]
    items[0], items[size - 1] = items[size - 1], items[0]
    sift_down(size - 1, keys, items, 0)
