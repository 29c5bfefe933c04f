"""Values that pass through text, and `data` of every type: the right answer, or an error that names the line."""

import ast
import dataclasses
import datetime
import decimal
import enum
import fractions
import io
import json
import logging
import math
import types

import numpy as np
import pytest

import adtape
import pantoja

U = np.full((6, 1), 0.1)


def rollout(dynamics, data=None):
    x = [np.array([0.31])]
    for i, u in enumerate(U):
        x.append(dynamics(x[-1], u, i if data is None else data[i]))
    return np.array(x)


def checked_recordings(dynamics, data=None, engine="python"):
    problem = pantoja.Problem(dynamics, [0.31], lambda x, u: u @ u, lambda x: x @ x, data=data)
    assert np.allclose(pantoja.simulate(problem, U, engine=engine), rollout(dynamics, data), rtol=1e-13, atol=0)
    return pantoja.newton_step(problem, U, engine=engine).stats.recordings


READ_BACK = [
    lambda x: float(f"{x[0]:.2f}"),
    lambda x: float("%.3g" % x[0]),  # noqa: UP031
    lambda x: float(str(x[0])[:4]),
    lambda x: int(f"{x[0]:.0f}"),
    lambda x: sum(map(float, [format(x[0], ".1f")])),
    lambda x: np.float64(f"{x[0]:.2f}"),
    lambda x: np.array([f"{x[0]:.2f}"], dtype=float)[0],
    lambda x: np.array([f"{x[0]:.2f}"]).astype(float)[0],
    lambda x: np.loadtxt(io.StringIO(f"{x[0]:.2f} 1"))[0],
    lambda x: float(np.array2string(x, precision=1)[1:-1]),
    lambda x: float(np.format_float_positional(x[0], 2)),
    lambda x: json.loads(f"{x[0]:.2f}"),
    lambda x: ast.literal_eval(f"{x[0]:.2f}"),
    lambda x: eval(f"{x[0]:.2f}"),
    lambda x: float(decimal.Decimal(f"{x[0]:.2f}")),
    lambda x: float(fractions.Fraction(f"{x[0]:.2f}")),
]


@pytest.mark.parametrize("f", READ_BACK)
def test_a_number_read_back_from_text_is_refused(f):
    with pytest.raises(adtape.TapeError, match=rf"read from text .*line {f.__code__.co_firstlineno}\)"):
        adtape.grad(lambda x: f(x) * x[0])([0.3123])


def test_printing_costs_no_recording(capsys):
    gains = {"k1": 0.5}

    def dynamics(x, u, i):
        gain = float("0.5")
        print(f"{x[0]:.2f}", x, "%(u).3f" % {"u": u[0]}, np.array2string(x))  # noqa: UP031
        logging.getLogger(__name__).warning("stage %d: %.2f", i, x[0])
        return x + gain * gains["k1"] * min(u[0], float("inf")) + np.zeros(1, np.dtype("float64"))

    assert checked_recordings(dynamics) == 2
    assert "0.31 [0.31] 0.100 [0.31]" in capsys.readouterr().out


TABLE = {f"v{k / 10:.1f}": 1.0 + k % 3 for k in range(40)}


@pytest.mark.parametrize(
    "gain",
    [
        lambda v: TABLE[f"v{v:.1f}"],
        lambda v: TABLE.get("v%.1f" % v),  # noqa: UP031
        lambda v: getattr(types.SimpleNamespace(**TABLE), f"v{v:.1f}"),
        lambda v: 2.0 if f"{v:.1f}" == "0.3" else 1.0,
        lambda v: 2.0 if f"{v:.1f}" in ("0.3", "0.6") else 1.0,
    ],
)
def test_text_as_a_name_follows_the_state(gain):
    checked_recordings(lambda x, u, i: x + gain(x[0]) * u)


class Level(float, enum.Enum):
    LOW = 1.0
    HIGH = 2.0


@dataclasses.dataclass(frozen=True, slots=True)
class Slotted:
    gain: float


def forgiving(i):
    try:
        return 1.0 + datetime.timedelta(i).days
    except TypeError:
        return 1.0


def by_pattern(number):
    match number:
        case int(k) | float(k) if k > 1:
            return 2.0
    return 1.0


FLAGS = [True, False, False, True, False, True]
PAIR = np.array([1.0, 3.0])
DATA = {
    "array of flags": (np.array(FLAGS), lambda d: 2.0 if d else 1.0, 3),
    "list of flags": (FLAGS, lambda d: 2.0 if d is True else 1.0 + d, 3),
    "flags in arithmetic": ([(flag, 0.5) for flag in FLAGS], lambda d: d[0] + d[1], 2),
    "subclass of float": ([Level.HIGH if flag else Level.LOW for flag in FLAGS], lambda d: d.value, 7),
    "masks and indices": ([np.array([1, 0], bool if flag else int) for flag in FLAGS], lambda d: PAIR[d].sum(), 7),
    "nanoseconds": (1_700_000_000_000_000_000 + np.arange(6), lambda d: d % 10, 7),
    "durations": (np.arange(6).astype("m8[s]"), lambda d: d / np.timedelta64(1, "m"), 7),
    "slots": ([Slotted(0.5 * i) for i in range(6)], lambda d: d.gain, 2),
    "namespaces": ([types.SimpleNamespace(gain=0.5 * i) for i in range(6)], lambda d: d.gain, 2),
    "compiled code on the stage": (None, lambda i: datetime.timedelta(minutes=i).seconds / 60 + i.bit_length(), 7),
    "a hidden error": (None, forgiving, 7),
    "a class pattern": (None, by_pattern, 7),
    "the class": (None, lambda i: 2.0 if i.__class__ is int and i > 1 else 1.0, 3),
    "a cycle": (None, lambda i: i % 3 + i // 2, 2),
    "large integers": (None, lambda i: 3 ** (9 * i) % 7, 4),
    "compiled code on data": (np.arange(12.0).reshape(6, 2), lambda d: abs(np.linalg.eigvals(np.diag(d)))[0], 7),
}


@pytest.mark.parametrize("name", DATA)
def test_every_stage_sees_its_own_data(name, engine):
    data, gain, recordings = DATA[name]
    assert checked_recordings(lambda x, u, d: x + gain(d) * u, data, engine) == recordings


@pytest.mark.parametrize(("narrow", "wide"), [(np.float32, np.float64), (np.uint8, np.int64)])
def test_narrow_data_is_widened(narrow, wide):
    def dynamics(x, u, d):
        return x + (3 - 2 * d) * 0.1 * u

    data = np.linspace(2.1, 9, 6).astype(narrow)
    states = pantoja.simulate(pantoja.Problem(dynamics, [0.31], data=data), U, engine="python")
    assert np.allclose(states, rollout(dynamics, data.astype(wide)), rtol=1e-13, atol=0)


def test_a_class_pattern_on_the_state_is_refused():
    with pytest.raises(adtape.TapeError, match=r"matched with float\(\).*test_text_and_data"):
        adtape.grad(lambda x: by_pattern(x[0]) * x[0])([0.3])


def test_data_that_would_be_misread_is_refused():
    with pytest.raises(ValueError, match="list of dicts"):
        pantoja.simulate(pantoja.Problem(lambda x, u, d: x + d["a"], [0.0], data={"a": np.ones(6)}), U)
    with pytest.raises(TypeError, match="'wind' has a default"):
        pantoja.simulate(pantoja.Problem(lambda x, u, wind=0.0: x + wind, [0.0], data=np.ones(6)), U)


@pytest.mark.parametrize(
    "function", [lambda t: round(t, 1), lambda t: round(-t / 10, 2), lambda t: math.remainder(t - 5, 0.3)]
)
def test_rounding_follows_python_at_near_ties(function, engine):
    problem = pantoja.Problem(lambda x, u: x, [0.0], lambda x, u, i: u @ u + u[0] * function(i * 0.05))
    gradient = pantoja.newton_step(problem, np.zeros(200), engine=engine).gradient
    assert gradient.tolist() == [function(i * 0.05) for i in range(200)]
