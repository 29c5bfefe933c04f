"""SciPy's Rotation and Slerp, on followed numbers.

Each call is first made of SciPy on the plain values. That raises its errors, and gives the shape of the result.
"""

import functools
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from .._calculus import float32, frozen
from .._recording import (
    HANDLERS,
    Composite,
    Literal,
    as_array,
    entrywise,
    nested,
    objects,
    operand,
    packed,
    peeked,
    pinned,
    refusal,
    stand_in_call,
)
from . import quaternions
from .numpy_order import search


def _scipy() -> Any:
    from scipy.spatial.transform import Rotation

    return Rotation


def _each(function: Callable[..., Any], *arrays: Any, axes: int = 1) -> Any:
    """Apply a function of lists over all but the last `axes` of the arrays."""
    stacks = np.broadcast_arrays(*(operand(as_array(array, float)) for array in arrays))
    lead = stacks[0].shape[:-axes]
    results = objects([function(*(stack[k].tolist() for stack in stacks)) for k in np.ndindex(lead)])
    return packed(results.reshape(lead + results.shape[1:]))


def _quat(rotation: Any) -> Any:
    return rotation.entries if isinstance(rotation, Composite) else rotation.as_quat()


def _plain(thing: Any) -> Any:
    def leaf(part: Any) -> Any:
        return _scipy()(peeked(part.entries), normalize=False) if isinstance(part, _Turn) else peeked(part)

    return nested(leaf, thing)


def _radians(angles: Any, degrees: bool) -> Any:
    return np.radians(as_array(angles)) if degrees else as_array(angles, float)


# A constructor or method that makes a rotation is written to return its quaternions.


def _new(quat: Any, normalize: bool = True, copy: bool = True, scalar_first: bool = False) -> Any:
    quat = np.roll(as_array(quat), -1, axis=-1) if scalar_first else quat
    return _each(quaternions.normalised if normalize else list, quat)


def _from_quat(quat: Any, *, scalar_first: bool = False) -> Any:
    return _new(quat, scalar_first=scalar_first)


def _from_rotvec(rotvec: Any, degrees: bool = False) -> Any:
    return _each(quaternions.from_rotvec, _radians(rotvec, degrees))


def _from_mrp(mrp: Any) -> Any:
    return _each(quaternions.from_mrp, mrp)


def _about(axes: Any, intrinsic: bool, angles: Any) -> Any:
    turn = functools.partial(quaternions.about_axes, axes, intrinsic)
    return _each(turn, angles.reshape(-1, len(axes)))


def _from_euler(seq: str, angles: Any, degrees: bool = False) -> Any:
    axes = [[Literal(letter == axis) for axis in "xyz"] for letter in seq.lower()]
    return _about(axes, seq.isupper(), _radians(angles, degrees))


def _from_davenport(axes: Any, order: str, angles: Any, degrees: bool = False) -> Any:
    units = _each(quaternions.normalised, as_array(axes).reshape(-1, 3))
    return _about(objects(units).tolist(), order in ("i", "intrinsic"), _radians(angles, degrees))


@functools.cache
def _orthogonalises() -> bool:
    """Later versions of SciPy take the nearest rotation, which for this matrix is the same at any scale."""
    skewed = np.eye(3) + np.eye(3, k=1)
    return np.allclose(*_scipy().from_matrix([skewed, 2 * skewed]).as_quat())


def _from_matrix(matrix: Any, *, assume_valid: bool = False) -> Any:
    if not assume_valid and _orthogonalises():
        given, matrix = as_array(matrix, float), _each(quaternions.nearest_orthogonal, matrix, axes=2)
        # SciPy leaves a nearly orthogonal matrix as it is. That band is so thin that only its values are kept.
        fixed = entrywise(frozen, given)
        is_near = np.all(abs(fixed @ fixed.mT - np.eye(3)) <= 1e-12 + 1e-5 * np.eye(3), axis=(-2, -1), keepdims=True)
        matrix = matrix + np.where(is_near, fixed - entrywise(frozen, matrix), 0.0)
    return _each(quaternions.from_matrix, matrix, axes=2)


def _concatenate(rotations: Any) -> Any:
    parts = [rotations] if isinstance(rotations, Composite) else rotations
    return np.concatenate([as_array(_quat(part)).reshape(-1, 4) for part in parts])


def _inv(self: Any) -> Any:
    return _each(lambda q: [-q[0], -q[1], -q[2], q[3]], _quat(self))


def _product(self: Any, other: Any) -> Any:
    return _each(lambda p, q: quaternions.normalised(quaternions.composed(p, q)), _quat(self), _quat(other))


@functools.cache
def _narrows_exponents() -> bool:
    """Earlier versions of SciPy take the exponent in single precision."""
    return abs((_scipy().from_rotvec([1.0, 0.0, 0.0]) ** 0.3).magnitude() - 0.3) > 1e-12


def _power(self: Any, n: Any) -> Any:
    if isinstance(n, int | float) and n in (1, -1):
        return _quat(self) if n == 1 else _inv(self)
    return _from_rotvec(_as_rotvec(self) * (float32(n) if _narrows_exponents() else n))


def _mean(self: Any, weights: Any = None) -> Any:
    quat = as_array(_quat(self)).reshape(-1, 4)
    weighted = quat if weights is None else quat * as_array(weights).reshape(-1, 1)
    return np.linalg.eigh(weighted.T @ quat)[1][:, -1]


def _item(self: Any, indexer: Any) -> Any:
    return _quat(self)[pinned(indexer), :]


def _as_quat(self: Any, canonical: bool = False, *, scalar_first: bool = False) -> Any:
    quat = _each(quaternions.canonical if canonical else list, _quat(self))
    return np.roll(quat, 1, axis=-1) if scalar_first else quat


def _as_matrix(self: Any) -> Any:
    return _each(quaternions.as_matrix, _quat(self))


def _as_rotvec(self: Any, degrees: bool = False) -> Any:
    rotvec = _each(quaternions.as_rotvec, _quat(self))
    return np.degrees(rotvec) if degrees else rotvec


def _as_mrp(self: Any) -> Any:
    return _each(quaternions.as_mrp, _quat(self))


def _as_euler(self: Any, seq: str, degrees: bool = False) -> Any:
    way = -1 if seq.isupper() else 1  # Turns that move with the body are those about fixed axes, in reverse.
    order = ["xyz".index(letter) for letter in seq.lower()[::way]]
    angles = _each(lambda q: quaternions.as_euler(order, q)[::way], _quat(self))
    return np.degrees(angles) if degrees else angles


def _magnitude(self: Any) -> Any:
    return np.sqrt(np.sum(np.square(_as_rotvec(self)), axis=-1))


def _apply(self: Any, vectors: Any, inverse: bool = False) -> Any:
    matrices = np.swapaxes(_as_matrix(self), -1, -2) if inverse else _as_matrix(self)
    return (matrices @ as_array(vectors, float)[..., None])[..., 0]


def _approx_equal(self: Any, other: Any, atol: Any = None, degrees: bool = False) -> Any:
    between = _made(_product(self, _made(_inv(other))))
    return _magnitude(between) < (1e-8 if atol is None else _radians(atol, degrees))


_CONSTRUCTORS = (_from_quat, _from_rotvec, _from_mrp, _from_euler, _from_davenport, _from_matrix, _concatenate)
_METHODS: dict[str, Callable[..., Any]] = {
    **{method.__name__[1:]: method for method in (_inv, _mean, _magnitude, _apply, _approx_equal)},
    **{method.__name__[1:]: method for method in (_as_quat, _as_matrix, _as_rotvec, _as_mrp, _as_euler)},
    "__mul__": _product,
    "__pow__": _power,
    "__getitem__": _item,
}


def _stand_in(name: str | None, function: Callable[..., Any]) -> Callable[..., Any]:
    def stand_in(*arguments: Any, **options: Any) -> Any:
        if arguments and isinstance(arguments[0], type):  # Constructors were once methods of the class.
            arguments = arguments[1:]
        original = _scipy() if name is None else getattr(_scipy(), name)
        plain = original(*_plain(arguments), **{key: _plain(option) for key, option in options.items()})
        result = stand_in_call(original, function, arguments, options)
        if not isinstance(plain, _scipy()):
            return result.reshape(np.shape(plain))[()]
        return _made(result.reshape(plain.as_quat().shape))

    return stand_in


def _refused(name: str) -> Callable[..., Any]:
    def method(*_: Any, **options: Any) -> Any:
        raise refusal(f"the derivative of Rotation.{name} is not known")

    return method


class _Turn(Composite):
    """A rotation that depends on tape values. It hides all of SciPy's own methods, whose state it lacks."""

    @property
    def single(self) -> bool:
        return self.entries.ndim == 1

    @property
    def shape(self) -> tuple[int, ...]:
        return self.entries.shape[:-1]

    def __len__(self) -> int:
        return len(_plain(self))

    def __bool__(self) -> bool:
        return True

    def __iter__(self) -> Iterator[Any]:
        return (_made(self.entries[k]) for k in range(len(self)))

    def __setitem__(self, indexer: Any, value: Any) -> None:
        self.entries = as_array(self.entries).copy()
        self.entries[indexer] = _quat(value)

    def __mul__(self, other: Any) -> Any:
        return _STAND_INS["__mul__"](self, other) if isinstance(other, _scipy()) else NotImplemented

    def __rmul__(self, other: Any) -> Any:
        return _STAND_INS["__mul__"](other, self) if isinstance(other, _scipy()) else NotImplemented

    def __reduce_ex__(self, protocol: Any) -> tuple[Any, ...]:
        return _made, (self.entries,)

    def __repr__(self) -> str:
        return f"Rotation.from_quat({self.entries!r})"


@functools.cache
def _followed_class() -> type:
    """A subclass of Rotation, which can be made only once SciPy is imported."""
    inherited = {name for name in dir(_scipy()) if not name.startswith("_")} - {"identity", "random", "create_group"}
    methods: dict[str, Any] = {name: _refused(name) for name in inherited} | _STAND_INS
    methods |= {each.__name__[1:]: staticmethod(methods[each.__name__[1:]]) for each in _CONSTRUCTORS}
    return type("Rotation", (_Turn, _scipy()), {name: methods[name] for name in methods.keys() - vars(_Turn).keys()})


def _made(quat: Any) -> Any:
    rotation = _scipy().__new__(_followed_class())
    rotation.entries = quat
    return rotation


_STAND_INS = {
    name: _stand_in(name, function)
    for name, function in (_METHODS | {each.__name__[1:]: each for each in _CONSTRUCTORS}).items()
}
HANDLERS.update({f"scipy.spatial.Rotation.{name}": stand_in for name, stand_in in _STAND_INS.items()})
HANDLERS["scipy.spatial.Rotation"] = _stand_in(None, _new)
for _name in ("align_vectors", "reduce", "as_davenport"):
    HANDLERS[f"scipy.spatial.Rotation.{_name}"] = _refused(_name)


class _Slerp:
    """Has the attributes of SciPy's own, so that one function evaluates both."""

    def __init__(self, times: Any, rotations: Any) -> None:
        from scipy.spatial.transform import Slerp

        Slerp(peeked(times), _plain(rotations))
        self.times, self.rotations = as_array(times, float), rotations[:-1]
        self.timedelta = np.diff(self.times)
        self.rotvecs = _as_rotvec(_made(_product(_made(_inv(self.rotations)), rotations[1:])))

    def __call__(self, times: Any) -> Any:
        quats = []
        for time in as_array(times, float).ravel():
            if not self.times[0] <= time <= self.times[-1]:
                raise ValueError(f"the time {peeked(time)} is outside the range of the interpolation")
            k = search(self.times[1:-1], time, "left")
            turn = _from_rotvec(self.rotvecs[k] * ((time - self.times[k]) / self.timedelta[k]))
            quats.append(_product(self.rotations[k], _made(turn)))
        return _made(as_array(quats).reshape(*np.shape(times), 4))


HANDLERS.update({"scipy.spatial.Slerp": _Slerp, "scipy.spatial.Slerp.__call__": _Slerp.__call__})
