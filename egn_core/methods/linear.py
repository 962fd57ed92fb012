"""Linear algebra for the kernels. Unlike BLAS, it adds in one order whatever the threads.

A design matrix is (term, day).
"""

import numpy as np

from egn_core.data.arrays import Floats, compiled


@compiled
def dot(x: Floats, y: Floats) -> float:
    """Four running sums let the processor work on four products at once."""
    s0 = s1 = s2 = s3 = 0.0
    for quad in range(len(x) // 4):
        i = 4 * quad
        s0, s1 = s0 + x[i] * y[i], s1 + x[i + 1] * y[i + 1]
        s2, s3 = s2 + x[i + 2] * y[i + 2], s3 + x[i + 3] * y[i + 3]
    for i in range(len(x) - len(x) % 4, len(x)):
        s0 += x[i] * y[i]
    return (s0 + s1) + (s2 + s3)


@compiled
def product(x: Floats, y: Floats) -> Floats:
    result = np.empty(len(x))
    for i in range(len(x)):
        result[i] = x[i] * y[i]
    return result


@compiled
def combine(weights: Floats, matrix: Floats) -> Floats:
    """weights @ matrix"""
    result = np.zeros(matrix.shape[1])
    for term in range(len(matrix)):
        weight = weights[term]
        for day in range(len(result)):
            result[day] += weight * matrix[term, day]
    return result


@compiled
def inverse(matrix: Floats) -> Floats:
    """Of a positive definite matrix, by Gauss-Jordan elimination. It is overwritten."""
    for k in range(len(matrix)):
        pivot, matrix[k, k] = matrix[k, k], 1.0
        for j in range(len(matrix)):
            matrix[k, j] /= pivot
        for i in range(len(matrix)):
            if i != k:
                factor, matrix[i, k] = matrix[i, k], 0.0
                for j in range(len(matrix)):
                    matrix[i, j] -= factor * matrix[k, j]
    return matrix
