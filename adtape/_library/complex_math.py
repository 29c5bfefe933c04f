"""What stands in for `complex` and `cmath`."""

import cmath
from collections.abc import Callable
from typing import Any

import numpy as np

from .._calculus import rules
from .._recording import HANDLERS, Complex, as_array, as_complex, handles, retyped, scalars, strictly


def _number(thing: Any) -> Complex:
    return as_complex(thing.item() if isinstance(thing, np.ndarray) else thing)


def _stand_in(name: str, function: Callable[..., Any]) -> None:
    plain = getattr(cmath, name)

    def handler(*arguments: Any) -> Any:
        numbers = tuple(map(_number, arguments))
        return strictly(f"cmath.{name}", plain, function(*numbers), numbers)

    HANDLERS[plain] = handler


_FUNCTIONS = "sqrt exp log10 sin cos tan sinh cosh tanh asin acos atan asinh acosh atanh"
for _name in _FUNCTIONS.split():
    _stand_in(_name, getattr(rules, _name))
_stand_in("log", lambda z, base=None: rules.log(z) if base is None else rules.div(rules.log(z), rules.log(base)))
for _name in ("isfinite", "isnan", "isinf"):
    HANDLERS[getattr(cmath, _name)] = lambda z, test=getattr(scalars, _name): retyped(test(_number(z)), 0)  # noqa: B008


@handles(cmath.phase)
def _phase(z: Any) -> Any:
    return rules.atan2(*_number(z).parts[::-1])


@handles(cmath.polar)
def _polar(z: Any) -> tuple[Any, Any]:
    return abs(_number(z)), _phase(z)


@handles(cmath.rect)
def _rect(r: Any, phi: Any) -> Complex:
    size, angle = _number(r).real, _number(phi).real
    return Complex(size * rules.cos(angle), size * rules.sin(angle))


@handles(complex)
def _complex(real: Any = 0.0, imag: Any = None) -> Complex:
    if imag is None:
        return _number(real)
    if np.iscomplexobj(real) or np.iscomplexobj(imag):
        return _number(real) + 1j * _number(imag)
    return Complex(_number(real).real, _number(imag).real)


@handles(np.complex128)
def _numpy_complex(real: Any = 0.0, imag: Any = None) -> Any:
    return as_array(real if imag is None else _complex(real, imag), complex)[()]
