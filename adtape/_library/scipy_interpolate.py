"""SciPy's interpolants of constant tables, evaluated at followed numbers: a guarded search, then a polynomial."""

import itertools
import math
from typing import Any

import numpy as np

from .._calculus import frozen
from .._recording import as_array, domain_error, entrywise, handles, is_active, peeked, pinned, refusal
from .numpy_order import search
from .pieces import shared_piece, shared_row, shares_pieces


@handles(*(f"scipy.interpolate.{name}.__call__" for name in ("_PPolyBase", "PPoly", "BPoly")))
def _piecewise_polynomial(spline: Any, x: Any, nu: int = 0, extrapolate: Any = None) -> Any:
    """CubicSpline, PchipInterpolator and their kin."""
    from scipy.interpolate import PPoly

    if not isinstance(spline, PPoly):
        spline = PPoly.from_bernstein_basis(spline)
    extrapolate = spline.extrapolate if extrapolate is None else extrapolate
    knots, coefficients = spline.x, spline.derivative(nu).c if nu else spline.c
    if knots[0] > knots[-1]:
        raise refusal("a spline with falling breakpoints cannot be followed", "Give them in rising order")
    points = as_array(x, float)
    values = []
    for point in points.flat:
        if extrapolate == "periodic":
            point = knots[0] + (point - knots[0]) % (knots[-1] - knots[0])
        if shares_pieces(point, knots, coefficients) and coefficients.dtype == float:
            piece = shared_piece(knots[1:-1], point)
            knot, own = shared_row(knots, piece), as_array(shared_row(coefficients.swapaxes(0, 1), piece))
        else:
            piece = search(knots[1:-1], point, "right")
            knot, own = knots[piece], coefficients[:, piece]
        offset, value = point - knot, own[0]
        for coefficient in own[1:]:
            value = value * offset + coefficient
        values.append(value if extrapolate else np.where((point < knots[0]) | (point > knots[-1]), np.nan, value))
    return _arranged(values, points, spline.axis)


def _arranged(values: list[Any], points: np.ndarray, axis: int) -> Any:
    rows = as_array(values)
    result = rows.reshape(points.shape + rows.shape[1:])
    return np.moveaxis(result, range(points.ndim), range(axis, axis + points.ndim))[()]


@handles("scipy.interpolate.BSpline.__call__")
def _b_spline(spline: Any, x: Any, nu: int = 0, extrapolate: Any = None) -> Any:
    """As a piecewise polynomial, whose coefficients are the spline's derivatives at its knots."""
    from scipy.interpolate import BSpline, PPoly

    degree = spline.k
    knots = spline.t[degree : len(spline.t) - degree]
    flat = BSpline(spline.t, spline.c, degree)
    pieces = PPoly(np.array([flat(knots[:-1], m) / math.factorial(m) for m in range(degree, -1, -1)]), knots)
    pieces.axis = spline.axis
    return _piecewise_polynomial(pieces, x, nu, spline.extrapolate if extrapolate is None else extrapolate)


@handles("scipy.interpolate.splev")
def _splev(x: Any, tck: Any, der: int = 0, ext: int = 0) -> Any:
    """Also what a UnivariateSpline calls. Outside the knots, `ext` is 1 for zero, 2 for an error and 3 for the end.

    FITPACK holds only the value at the end, and extrapolates its derivatives.
    """
    from scipy.interpolate import BSpline, splev

    if isinstance(tck, BSpline):
        splev(peeked(x), tck, der, ext)  # for its errors
        return _b_spline(tck, x, der, True)
    if np.ndim(tck[1]) > 1:  # a curve
        return [_splev(x, (tck[0], coefficients, tck[2]), der, ext) for coefficients in tck[1]]
    spline = BSpline(*tck)
    points, low, high = as_array(x, float), spline.t[spline.k], spline.t[-spline.k - 1]
    outside = (points < low) | (points > high) if ext in (1, 2) else False
    if ext == 2 and np.any(outside):
        raise ValueError("x is outside the spline's interval")
    return np.where(
        outside, 0.0, _b_spline(spline, np.clip(points, low, high) if ext == 3 and not der else points, der, True)
    )


@handles("scipy.interpolate._BivariateSplineBase.__call__")
def _surface(spline: Any, x: Any, y: Any, dx: int = 0, dy: int = 0, grid: bool = True) -> Any:
    """RectBivariateSpline and its kin, which hold their edge values outside the knots."""
    from scipy.interpolate import BSpline

    def along(knots: np.ndarray, coefficients: np.ndarray, degree: int, points: Any, order: int) -> Any:
        inside = np.clip(as_array(points, float).ravel(), knots[degree], knots[-degree - 1])
        return _b_spline(BSpline(knots, coefficients, degree), inside, order)

    (tx, ty, c), (kx, ky) = spline.tck[:3], spline.degrees
    if not grid:
        x, y = np.broadcast_arrays(as_array(x), as_array(y))
    elif any(np.any(entrywise(frozen, np.diff(as_array(side, float).ravel())) < 0.0) for side in (x, y)):
        raise domain_error(ValueError, "the points of a spline's grid must be in rising order")
    columns = len(ty) - ky - 1
    rows, basis = along(tx, c.reshape(-1, columns), kx, x, dx), along(ty, np.eye(columns), ky, y, dy)
    return rows @ basis.T if grid else np.sum(rows * basis, axis=1).reshape(x.shape)


@handles("scipy.interpolate.RegularGridInterpolator.__call__")
def _on_grid(table: Any, xi: Any, method: str | None = None) -> Any:
    if (method or table.method) != "linear":
        if is_active(xi):
            raise refusal("a RegularGridInterpolator can be followed only with method='linear'")
        return table(pinned(xi), method)
    points = np.stack(np.broadcast_arrays(*map(as_array, xi)), axis=-1) if isinstance(xi, tuple) else as_array(xi)
    values = [_multilinear(table, point) for point in points.reshape(-1, len(table.grid))]
    return as_array(values).reshape(table(peeked(xi), method).shape)


def _multilinear(table: Any, point: np.ndarray) -> Any:
    cells, fractions = [], []
    for knots, coordinate in zip(table.grid, point, strict=True):
        bounded = table.bounds_error or table.fill_value is not None
        if bounded and not knots[0] <= coordinate <= knots[-1]:
            return np.full(table.values.shape[len(point) :], table.fill_value, dtype=float)
        cells.append(search(knots[1:-1], coordinate, "right"))
        fractions.append((coordinate - knots[cells[-1]]) / (knots[cells[-1] + 1] - knots[cells[-1]]))
    return sum(
        math.prod(f if side else 1.0 - f for f, side in zip(fractions, corner, strict=True))
        * table.values[tuple(np.add(cells, corner))]
        for corner in itertools.product((0, 1), repeat=len(point))
    )
