"""The discrete Fourier transforms of NumPy and SciPy, by Cooley and Tukey's splitting, written out in reals."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from .._recording import HANDLERS, NUMPY, ZERO, Complex, Literal, as_array, inexact, objects, operand, packed, pinned

Parts = tuple[Any, Any]  # None is an exact zero, as the imaginary part of real data is


def _sum(a: Any, b: Any) -> Any:
    return b if a is None else a if b is None else a + b


def _times(a: Any, factor: float) -> Any:
    if a is None or factor == 0.0:
        return None
    return a if factor == 1.0 else -a if factor == -1.0 else a * Literal(factor)


def _turned(z: Parts, turns: int, n: int) -> Parts:
    """z exp(2πi turns / n). Quarter turns are exact, and cost nothing."""
    angle = 2.0 * math.pi * (turns % n) / n
    cosine, sine = (float(round(part)) if 4 * turns % n == 0 else part for part in (math.cos(angle), math.sin(angle)))
    return _sum(_times(z[0], cosine), _times(z[1], -sine)), _sum(_times(z[0], sine), _times(z[1], cosine))


def _transform(values: list[Parts], sign: int, wanted: int) -> list[Parts]:
    """The first `wanted` terms."""
    n = len(values)
    if n == 1:
        return values
    radix = next(k for k in range(2, n + 1) if n % k == 0)
    rest = n // radix
    halves = [_transform(values[r::radix], sign, rest) for r in range(radix)]
    halves = [[_turned(z, sign * r * k, n) for k, z in enumerate(half)] for r, half in enumerate(halves)]
    terms = []
    for k in range(wanted):
        real = imag = None
        for r, half in enumerate(halves):
            z = _turned(half[k % rest], sign * r * (k // rest), radix)
            real, imag = _sum(real, z[0]), _sum(imag, z[1])
        terms.append((real, imag))
    return terms


def _row(entries: list[Any], n: int, sign: int, form: str, scale: float) -> list[Any]:
    """`form` is "r" from real data to half a spectrum, "h" for the way back, and otherwise "c"."""
    length = n // 2 + 1 if form == "h" else n
    values = [z.parts if type(z) is Complex else (z, None) for z in entries[:length]]
    values += [(None, None)] * (length - len(values))
    if form == "h":
        values += [(real, _times(imag, -1.0)) for real, imag in values[(n - 1) // 2 : 0 : -1]]
    terms = _transform(values, sign, n // 2 + 1 if form == "r" else n)
    scaled = [[ZERO if part is None else _times(part, scale) for part in term] for term in terms]
    return [real if form == "h" else Complex(real, imag, NUMPY) for real, imag in scaled]


def _along(a: Any, n: Any, axis: int, norm: Any, sign: int, form: str) -> Any:
    rows = np.moveaxis(operand(as_array(a, float) if form == "r" else inexact(a)), axis, -1)
    n = pinned(n) if n is not None else 2 * (rows.shape[-1] - 1) if form == "h" else rows.shape[-1]
    powers = {None: (0.0, 1.0), "backward": (0.0, 1.0), "ortho": (0.5, 0.5), "forward": (1.0, 0.0)}
    if n < 1 or norm not in powers:
        raise ValueError(f"no Fourier transform has {n} points and norm={norm!r}")
    scale = float(n) ** -powers[norm][sign > 0]
    results = objects([_row(row.tolist(), n, sign, form, scale) for row in rows.reshape(-1, rows.shape[-1])])
    return packed(np.moveaxis(results.reshape(*rows.shape[:-1], -1), -1, axis))


def _of_one_axis(sign: int, form: str) -> Callable[..., Any]:
    def transform(a: Any, n: Any = None, axis: int = -1, norm: Any = None) -> Any:
        return _along(a, n, axis, norm, sign, form)

    return transform


def _of_axes(sign: int, form: str, usual: Any) -> Callable[..., Any]:
    def transform(a: Any, s: Any = None, axes: Any = usual, norm: Any = None) -> Any:
        shape = np.shape(inexact(a))
        axes = np.atleast_1d(range(-len(shape if s is None else np.atleast_1d(s)), 0) if axes is None else axes)
        sizes = [None] * len(axes) if s is None else np.atleast_1d(pinned(s)).tolist()
        steps = [(shape[axis] if n == -1 else n, int(axis), "c") for n, axis in zip(sizes, axes, strict=True)]
        steps[-1] = (*steps[-1][:2], form)
        for n, axis, kind in steps if form == "h" else steps[::-1]:
            a = _along(a, n, axis, norm, sign, kind)
        return a

    return transform


_KINDS = {
    "fft": (-1, "c"),
    "ifft": (1, "c"),
    "rfft": (-1, "r"),
    "irfft": (1, "h"),
    "hfft": (-1, "h"),
    "ihfft": (1, "r"),
}
for _module in ("numpy.fft", "scipy.fft"):
    for _name, _kind in _KINDS.items():
        HANDLERS[f"{_module}.{_name}"] = _of_one_axis(*_kind)
        if _module == "scipy.fft" or "h" not in _name:
            HANDLERS[f"{_module}.{_name}2"] = _of_axes(*_kind, (-2, -1))
            HANDLERS[f"{_module}.{_name}n"] = _of_axes(*_kind, None)
for _name in ("fft", "ifft"):
    HANDLERS[f"scipy.fftpack.{_name}"] = _of_one_axis(*_KINDS[_name])
