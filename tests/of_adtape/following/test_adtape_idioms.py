"""The ways in which models are written and organised."""

import dataclasses
import functools
import math
from collections import namedtuple

import numpy as np
import pytest

import adtape
from support import idioms
from support.differences import POINTS, assert_differentiates


@pytest.mark.parametrize("f", idioms.SMOOTH)
def test_smooth(f):
    assert_differentiates(f, idioms.POINTS + idioms.POINTS[:1])


@pytest.mark.parametrize("name", idioms.SPECIAL)
def test_special(name):
    f, point, gradient, hessian = idioms.SPECIAL[name]
    np.testing.assert_allclose(adtape.grad(f)(point), gradient, atol=1e-14)
    np.testing.assert_allclose(adtape.hessian(f)(point), hessian, atol=1e-14)


def test_a_reused_buffer_is_followed_and_left_plain():
    cart = idioms.Cart()
    assert_differentiates(cart.reuses_a_buffer)
    assert type(cart.force) is np.ndarray and cart.force.dtype == float


@pytest.mark.parametrize("f", idioms.REFUSED[1:])
def test_refused(f):
    with pytest.raises(adtape.TapeError, match=rf"idioms.py, line {f.__code__.co_firstlineno}\)"):
        adtape.grad(f)(idioms.POINTS[0])


class Vector:
    def __init__(self, a, b):
        self.a, self.b = float(a), float(b)

    def __add__(self, other):
        return Vector(self.a + other.a, self.b + other.b) if isinstance(other, Vector) else NotImplemented

    def __radd__(self, other):
        return Vector(float(other) + self.a, self.b)

    def __rmul__(self, angle):
        return Vector(math.cos(angle) * self.a, math.sin(angle) * self.b)

    def __imul__(self, factor):
        self.a *= math.exp(factor)
        return self

    def __neg__(self):
        return Vector(-self.a, -self.b)

    def __abs__(self):
        return math.hypot(self.a, self.b)

    def __float__(self):
        return math.atan(self.a)

    def __lt__(self, other):
        return math.fabs(self.a) < math.fabs(other.a)

    def __getitem__(self, k):
        return math.sin((self.a, self.b)[k])

    def __setitem__(self, k, value):
        self.a = math.tanh(value)

    def __iter__(self):
        yield math.cos(self.a)
        yield self.b

    @property
    def angle(self):
        return math.atan2(self.b, self.a)

    @angle.setter
    def angle(self, angle):
        self.a, self.b = math.cos(angle), math.sin(angle)

    @functools.cached_property
    def size(self):
        return math.exp(self.a)

    @classmethod
    def polar(cls, angle):
        return cls(math.cos(angle), math.sin(angle))


class Shifted(Vector):
    def __init__(self, a, b):
        super().__init__(math.sinh(a), b)


def operators(x):
    v = x[0] * Vector(x[1], x[2]) + -Shifted(x[2], x[0])
    v *= x[1]
    w = sum([v, Vector.polar(x[0])])
    w[0] = x[2]
    first, second = w
    return abs(v) + float(w) * v[1] + first * second + (v < w) * x[0] ** 2


def properties(x):
    v = Vector(x[0], x[1])
    v.angle = v.angle * x[2]
    return v.a * v.size


@dataclasses.dataclass(frozen=True)
class Link:
    angle: float
    wave = math.sin

    def __post_init__(self):
        object.__setattr__(self, "height", math.cos(self.angle))

    def __call__(self, x):
        return self.wave(x[0]) * dataclasses.replace(self, angle=x[1]).height


def decorated(function):
    @functools.wraps(function)
    def wrapper(*arguments, **options):
        return math.exp(function(*arguments, **options))

    return wrapper


@decorated
def held_functions(x, wave=math.sin, *, table={"log": math.log}):  # noqa: B006
    return wave(x[0]) * table["log"](x[2]) * functools.partial(math.atan2, 2.0)(x[1])


@functools.lru_cache
def cached(value):
    return math.sin(value)


@functools.singledispatch
def dispatched(value):
    return math.cos(value)


def generated(x):
    def waves():
        yield from (math.sin(v) for v in x)

    return sum(w * w for w in waves()) + {k: math.exp(v) for k, v in enumerate(x)}[1] * cached(x[0]) * dispatched(x[1])


def statements(x):
    state = namedtuple("State", "a b")(x[0], x[1])

    class Local:
        def total(self, *parts, scale=1.0):
            return scale * math.fsum(parts)

    try:
        root = math.sqrt(state.a)
    except ValueError:
        root = state.a**2
    finally:
        scale = float(state.b)
    with np.errstate(all="ignore"):
        match len(x):
            case 3 if -2 < state.a < 2:
                return Local().total(root, *x[1:], **{"scale": scale}) * locals()["root"]


def recursive(x, depth=50):
    return math.sin(recursive(x, depth - 1)) + x[1] if depth else x[0]


def force(x):
    return adtape.grad(lambda q, k: k * math.cos(q[0]) * q[1] ** 4 if q[0] > 0 else q[0] ** 4)(x[:2], x[2])


def curvature(x):
    return adtape.hessian(lambda q: math.exp(q[0] * q[1]))(x[:2])


@pytest.mark.parametrize(
    "f", [operators, properties, Link(0.2), held_functions, generated, statements, recursive, force, curvature]
)
def test_organisation(f):
    assert_differentiates(f)


def test_a_numba_function_is_followed_through_its_python_source():
    numba = pytest.importorskip("numba")
    wave = numba.njit(lambda v: math.sin(v))
    np.testing.assert_allclose(adtape.grad(lambda x: wave(x[0]))(POINTS[0]), [math.cos(0.3), 0, 0])


class Iterated:
    def __init__(self, angle):
        self.angle = angle

    def __iter__(self):
        yield math.sin(self.angle)


class Stepped(Iterated):
    def __iter__(self):
        self.left = 1
        return self

    def __next__(self):
        if not self.left:
            raise StopIteration
        self.left = 0
        return math.sin(self.angle)


class Indexed:
    def __init__(self, angle):
        self.angle = angle

    def __getitem__(self, k):
        return [math.sin(self.angle)][k]

    def __getattr__(self, name):
        if name != "sine":
            raise AttributeError(name)
        return math.sin(self.angle)


@pytest.mark.parametrize("kind", [Iterated, Stepped, Indexed])
@pytest.mark.parametrize(
    "use", [sum, max, math.fsum, lambda v: list(v)[0], lambda v: next(zip(v, [1], strict=True))[0], lambda v: [*v][0]]
)
def test_iteration_over_a_users_object(kind, use):
    assert adtape.grad(lambda a: use(kind(a)))(0.3) == pytest.approx(math.cos(0.3))


def test_computed_attributes():
    assert adtape.grad(lambda a: Indexed(a).sine)(0.3) == pytest.approx(math.cos(0.3))
