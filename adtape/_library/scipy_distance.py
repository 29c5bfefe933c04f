"""SciPy's tables of distances, on followed numbers."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._calculus import frozen
from .._following import callee
from .._recording import as_array, domain_error, entrywise, handles, holds, packed, peeked, refusal, unsupported

# Each metric takes two arrays whose rows are paired.


def _weights(w: Any) -> Any:
    if np.any(entrywise(frozen, w) < 0.0):
        raise domain_error(ValueError, "the weights of a distance must not be negative")
    return as_array(w)


def _total(terms: Any, w: Any) -> Any:
    return np.sum(terms if w is None else terms * _weights(w), axis=-1)


def _squared(u: Any, v: Any, w: Any = None) -> Any:
    return _total(np.square(u - v), w)


def _euclidean(u: Any, v: Any, w: Any = None) -> Any:
    return np.sqrt(_squared(u, v, w))


def _cityblock(u: Any, v: Any, w: Any = None) -> Any:
    return _total(abs(u - v), w)


def _braycurtis(u: Any, v: Any, w: Any = None) -> Any:
    return _cityblock(u, v, w) / _cityblock(u, -v, w)


def _chebyshev(u: Any, v: Any, w: Any = None) -> Any:
    return np.max(abs(u - v) if w is None else np.where(_weights(w) > 0, abs(u - v), 0.0), axis=-1)


def _minkowski(u: Any, v: Any, p: Any = 2.0, w: Any = None) -> Any:
    if p == np.inf:
        return _chebyshev(u, v, w)
    return _euclidean(u, v, w) if p == 2 else _total(abs(u - v) ** p, w) ** (1.0 / p)


def _cosine(u: Any, v: Any, w: Any = None) -> Any:
    return 1.0 - _total(u * v, w) / np.sqrt(_total(u * u, w) * _total(v * v, w))


def _correlation(u: Any, v: Any, w: Any = None, centered: bool = True) -> Any:
    if not centered:
        return _cosine(u, v, w)
    weight = _total(np.ones(u.shape[-1]), w)
    return _cosine(u - _total(u, w)[:, None] / weight, v - _total(v, w)[:, None] / weight, w)


def _canberra(u: Any, v: Any, w: Any = None) -> Any:
    size = abs(u) + abs(v)
    return _total(np.where(size > 0, abs(u - v) / size, 0.0), w)


def _mahalanobis(u: Any, v: Any, VI: Any) -> Any:
    gap = u - v
    return np.sqrt(np.sum((gap @ as_array(VI)) * gap, axis=-1))


_BY_NAMES: dict[str, Callable[..., Any]] = {
    "sqeuclidean sqeuclid sqe": _squared,
    "euclidean euclid eu e": _euclidean,
    "seuclidean se s": lambda u, v, V: np.sqrt(_squared(u, v, 1.0 / as_array(V))),
    "cityblock cblock cb c": _cityblock,
    "chebyshev chebychev cheby cheb ch": _chebyshev,
    "minkowski pnorm mi m": _minkowski,
    "cosine cos": _cosine,
    "correlation co": _correlation,
    "canberra": _canberra,
    "braycurtis": _braycurtis,
    "mahalanobis mahal mah": _mahalanobis,
}
_METRICS = {name: metric for names, metric in _BY_NAMES.items() for name in names.split()}


def _distances(u: Any, v: Any, points: Any, metric: Any, options: dict[str, Any]) -> Any:
    if callable(metric):
        return packed(as_array([callee(metric)(a, b, **options) for a, b in zip(u, v, strict=True)], float))
    if metric.lower() not in _METRICS:
        raise refusal(f"the derivative of the metric {metric!r} is not known")
    function = _METRICS[metric.lower()]
    if function is _METRICS["seuclidean"] and options.get("V") is None:
        options["V"] = np.var(points, axis=0, ddof=1)
    if function is _mahalanobis and options.get("VI") is None:
        centred = points - np.mean(points, axis=0)
        options["VI"] = np.linalg.inv(centred.T @ centred / (len(points) - 1))
    for name in options.keys() - function.__code__.co_varnames[2 : function.__code__.co_argcount]:
        raise unsupported(f"the metric {metric!r}", name)
    return function(u, v, **options) if len(u) else np.zeros(0)


def _points(X: Any) -> Any:
    points = as_array(X, float) if holds(X) else np.asarray(X, float)
    if points.ndim != 2:
        raise ValueError(f"expected a 2-dimensional array of points, but got shape {points.shape}")
    return points


@handles("scipy.spatial.cdist")
def _cdist(XA: Any, XB: Any, metric: Any = "euclidean", **options: Any) -> Any:
    a, b = _points(XA), _points(XB)
    rows, columns = np.indices((len(a), len(b))).reshape(2, -1)
    return _distances(a[rows], b[columns], np.concatenate([a, b]), metric, options).reshape(len(a), len(b))


@handles("scipy.spatial.pdist")
def _pdist(X: Any, metric: Any = "euclidean", **options: Any) -> Any:
    points = _points(X)
    rows, columns = np.triu_indices(len(points), 1)
    return _distances(points[rows], points[columns], points, metric, options)


@handles("scipy.spatial.squareform")
def _squareform(X: Any, force: str = "no", checks: bool = True) -> Any:
    from scipy.spatial.distance import squareform

    entries, shape = as_array(X), squareform(peeked(X), force, checks).shape
    if len(shape) == 1:
        return entries[np.triu_indices(len(entries), 1)]
    return np.concatenate([[0.0], entries])[squareform(np.arange(1, entries.size + 1))]


def _of_two_vectors(name: str) -> None:
    def distance(u: Any, v: Any, *arguments: Any, **options: Any) -> Any:
        return _METRICS[name](as_array(u, float)[None], as_array(v, float)[None], *arguments, **options)[0]

    handles(f"scipy.spatial.{name}")(distance)


for _name in "sqeuclidean euclidean seuclidean cityblock chebyshev minkowski cosine correlation mahalanobis".split():  # noqa: SIM905
    _of_two_vectors(_name)
