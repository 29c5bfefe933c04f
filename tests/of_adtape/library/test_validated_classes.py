"""A state that is kept in one of pydantic's classes."""

import math
from typing import Annotated

import numpy as np
import pytest

import adtape
import pantoja
from support.differences import POINTS, assert_differentiates
from support.library_cases import assert_steps, function_of, lines

pydantic = pytest.importorskip("pydantic")


class Swing(pydantic.BaseModel):
    model_config = pydantic.ConfigDict(validate_assignment=True)
    angle: float
    rate: float = pydantic.Field(default=0.5, gt=-5, le=5)
    gear: int = 1
    type: str = "simple"

    @pydantic.computed_field
    @property
    def height(self) -> float:
        return np.cos(self.angle)


class Rig(pydantic.BaseModel):
    model_config = pydantic.ConfigDict(arbitrary_types_allowed=True, frozen=True)
    swings: list[Swing]
    place: tuple[float, float] = (0.0, 0.0)
    load: np.ndarray | None = None
    gains: dict[str, float | int] = {}
    _sum: float = 0.0

    @pydantic.field_validator("place")
    @classmethod
    def bend(cls, place):
        return math.sin(place[0]), max(place[1], -0.5)

    def model_post_init(self, context):
        self._sum = math.exp(self.place[0])


@pydantic.dataclasses.dataclass
class Point:
    x: pydantic.StrictFloat
    y: pydantic.FiniteFloat


@pydantic.validate_call
def area(a: float, b: Annotated[float, pydantic.Field(ge=-3)]) -> float:
    return math.sin(a) * b


NAMES = {
    "np": np,
    "Swing": Swing,
    "Rig": Rig,
    "Point": Point,
    "area": area,
    "FLOATS": pydantic.TypeAdapter(list[float]),
}
CASES = lines("""
s = Swing(angle=x[0], rate=x[1] * x[2], gear=int(x[2] + 1)); s.height * s.rate * s.gear
s = Swing(angle=0.0); s.angle = x[0] * x[1]; s.rate += x[2]; s.model_copy(update={"angle": s.angle**2}).angle * s.rate
s = Swing.model_validate({"angle": x[0] ** 2});
    Swing(**s.model_dump(exclude={"height"})).angle * s.model_dump()["height"]
r = Rig(swings=[{"angle": x[0]}, Swing(angle=x[1])], place=x[1:], load=x * x, gains={"k": x[2]});
    r.swings[0].height * r.swings[1].angle + r.place[0] * r.place[1] + r.load[0] * r.gains["k"] + r._sum
p = Point(x[0], y=x[1]); p.x * p.y * area(x[2], b=x[0]) * FLOATS.validate_python(x)[1]
""")


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("text", CASES)
def test_differentiates_twice(text):
    assert_differentiates(function_of(text, NAMES))


def test_in_a_native_step():
    assert assert_steps(function_of(CASES[0], NAMES)).stats.recordings == 2


def test_a_limit_is_still_checked():
    with pytest.raises(pydantic.ValidationError, match="less than or equal to 5"):
        adtape.grad(lambda x: Swing(angle=0.0, rate=9 * x[2]).rate)(POINTS[0])


def test_a_limit_is_checked_at_every_stage(engine):
    problem = pantoja.Problem(lambda x, u: Swing(angle=0.0, rate=x[0] + 1).rate + u, [0.0], lambda x, u: u @ u)
    assert pantoja.newton_step(problem, np.zeros(5), engine=engine).cost == 0.0
    with pytest.raises(pydantic.ValidationError, match="less than or equal to 5"):
        pantoja.newton_step(problem, np.zeros(6), engine=engine)
