"""Eigenvalues of symmetric matrices, singular values, and the norms."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.linalg import LinAlgError

from ..._calculus import frozen
from ..._following import follow_library
from ..._recording import as_array, entrywise, handles, inexact
from ..numpy_functions import squared_sizes
from .elimination import inv, like, square
from .known import library_results
from .series import eigenpairs, singular_triples, unless_repeated


def over_stacks(function: Callable[..., tuple[Any, ...]], *stacks: Any) -> tuple[Any, ...]:
    """Apply a function of real matrices, which gives several results, over the leading axes."""
    arrays: list[Any] = [as_array(stack, float) for stack in stacks]
    if min(array.ndim for array in arrays) < 2:
        raise LinAlgError(f"expected a matrix, but got shape {arrays[0].shape}")
    if all(array.ndim == 2 for array in arrays):
        return function(*arrays)
    lead = np.broadcast_shapes(*(array.shape[:-2] for array in arrays))
    arrays = [np.broadcast_to(array, lead + array.shape[-2:]) for array in arrays]
    parts = zip(*(function(*(array[k] for array in arrays)) for k in np.ndindex(lead)), strict=True)
    return tuple(np.stack(part).reshape(lead + np.shape(part[0])) for part in parts)


def named(sample: Any, a: Any, parts: tuple[Any, ...]) -> Any:
    """The results in NumPy's named tuple, as matrices if the argument was one."""
    return type(sample)(*(like(a, part) if np.ndim(part) == 2 else part for part in parts))


def _mirrored(a: Any, lower: bool) -> Any:
    half = as_array(square(a)) if lower else as_array(square(a)).T
    return np.where(np.tri(len(half), dtype=bool), half, half.T)


def _eigen(
    module: str, matrices: Any, lower: bool, with_vectors: bool, subset: Any, /, **options: Any
) -> tuple[Any, ...]:
    def of_one(*given: Any) -> tuple[Any, ...]:
        a, b = (*(_mirrored(matrix, lower) for matrix in given), None)[:2]
        arguments = (a,) if b is None else (a, b)
        values, vectors = library_results(f"{module}.eigh", arguments, **options)
        chosen, asked = slice(None), options
        if subset is not None:
            first, last = map(int, subset)
            chosen, asked = slice(first, last + 1), {**options, "subset_by_index": (first, last)}
        # Another routine may round in another way, or give other signs.
        if not with_vectors:
            (values[chosen],) = library_results(f"{module}.eigvalsh", arguments, **asked)
        elif subset is not None:
            values[chosen], vectors[:, chosen] = library_results(f"{module}.eigh", arguments, **asked)
        return tuple(part[..., chosen] for part in eigenpairs(a, b, values, vectors, with_vectors)[: 1 + with_vectors])

    return over_stacks(of_one, *(matrix for matrix in matrices if matrix is not None))


@handles(np.linalg.eigh)
def _eigh(a: Any, UPLO: Any = "L") -> Any:
    sample = np.linalg.eigh(np.eye(1), UPLO)
    return named(sample, a, _eigen("numpy.linalg", [a], UPLO.upper() == "L", True, None, UPLO=UPLO))


@handles(np.linalg.eigvalsh)
def _eigvalsh(a: Any, UPLO: str = "L") -> Any:
    return _eigen("numpy.linalg", [a], UPLO.upper() == "L", False, None, UPLO=UPLO)[0]


@handles("scipy.linalg.eigh")
def _scipy_eigh(
    a: Any,
    b: Any = None,
    *,
    lower: bool = True,
    eigvals_only: bool = False,
    subset_by_index: Any = None,
    driver: Any = None,
) -> Any:
    parts = _eigen("scipy.linalg", [a, b], lower, not eigvals_only, subset_by_index, lower=bool(lower), driver=driver)
    return parts[0] if eigvals_only else parts


@handles("scipy.linalg.eigvalsh")
def _scipy_eigvalsh(
    a: Any, b: Any = None, *, lower: bool = True, subset_by_index: Any = None, driver: Any = None
) -> Any:
    return _scipy_eigh(a, b, lower=lower, eigvals_only=True, subset_by_index=subset_by_index, driver=driver)


def _completed(thin: Any, known: Any) -> Any:
    """One more column is fixed by the others, up to its sign. Several belong to a repeated value, zero."""
    rest = known[:, thin.shape[1] :]
    if rest.shape[1] == 1:
        rest = rest - thin @ (thin.T @ rest)
        return np.hstack([thin, rest / np.sqrt(np.sum(rest * rest))])
    moving = np.sum(thin[0])
    return np.hstack([thin, unless_repeated(rest, False, moving - frozen(moving))]) if rest.size else thin


def decomposed(a: Any, full: bool, with_vectors: bool, module: str = "numpy.linalg", **options: Any) -> tuple[Any, ...]:
    """U, s and Vᵀ of one matrix, or s alone."""
    U, s, Vt = library_results(f"{module}.svd", (a,), full_matrices=bool(full and with_vectors), **options)
    if not with_vectors:
        (s,) = library_results(f"{module}.svd", (a,), compute_uv=False, **options)
    wide = a.shape[0] < a.shape[1]
    a, left, right = (a.T, Vt.T, U) if wide else (a, U, Vt.T)
    thin, s, right = singular_triples(a, left[:, : len(s)], s, right, with_vectors)
    if not with_vectors:
        return (s,)
    left = _completed(thin, left)
    return (right, s, left.T) if wide else (left, s, right.T)


@handles(np.linalg.svd)
def _svd(a: Any, full_matrices: bool = True, compute_uv: bool = True, hermitian: bool = False) -> Any:
    if hermitian:
        return follow_library(np.linalg.svd, (as_array(a), full_matrices, compute_uv, hermitian), {})
    parts = over_stacks(lambda matrix: decomposed(matrix, full_matrices, compute_uv), a)
    return named(np.linalg.svd(np.eye(1)), a, parts) if compute_uv else parts[0]


@handles("scipy.linalg.svd")
def _scipy_svd(a: Any, full_matrices: bool = True, compute_uv: bool = True, *, lapack_driver: str = "gesdd") -> Any:
    def of_one(matrix: Any) -> tuple[Any, ...]:
        return decomposed(matrix, full_matrices, compute_uv, "scipy.linalg", lapack_driver=lapack_driver)

    return over_stacks(of_one, a) if compute_uv else over_stacks(of_one, a)[0]


@handles(np.linalg.svdvals)
def _numpy_svdvals(x: Any) -> Any:
    return _svd(x, compute_uv=False)


@handles("scipy.linalg.svdvals")
def _svdvals(a: Any) -> Any:
    return _scipy_svd(a, compute_uv=False)


@handles(np.linalg.norm, "scipy.linalg.norm")
def _norm(x: Any, ord: Any = None, axis: Any = None, keepdims: bool = False) -> Any:
    x = inexact(x)
    axes = tuple(range(x.ndim) if axis is None else np.atleast_1d(axis).tolist())
    if ord is None or ord == (2 if len(axes) == 1 else "fro"):
        return np.sqrt(np.sum(squared_sizes(x), axis=axis, keepdims=keepdims))
    if len(axes) == 2 and ord in (2, -2):
        # Taken by its place, as ties among the other values would pass for kinks.
        value = _svd(np.moveaxis(x, axes, (-2, -1)), compute_uv=False)[..., 0 if ord == 2 else -1]
        return np.expand_dims(value, axes) if keepdims else value[()]
    return follow_library(np.linalg.norm, (x, ord, axis, keepdims), {})


@handles(np.linalg.cond)
def _cond(x: Any, p: Any = None) -> Any:
    if p not in (None, 2, -2):
        try:
            return _norm(x, p, (-2, -1)) * _norm(inv(x), p, (-2, -1))
        except LinAlgError:  # A guard has seen the zero pivot.
            if np.ndim(x) > 2:
                raise
            return np.float64(np.inf)
    values = _numpy_svdvals(x)
    ratio = (values[..., 0] / values[..., -1]) ** (-1 if p == -2 else 1)
    return np.where(entrywise(frozen, values[..., 0]) == 0.0, np.inf, ratio)
