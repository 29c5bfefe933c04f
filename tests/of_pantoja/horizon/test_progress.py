import io
import itertools
import re
import sys

import numpy as np
import pytest

import checkpoint
import pantoja
from pantoja._horizon import progress as _progress
from pantoja._horizon import runner as _runner
from problems.models import as_problem, cartpole

PROBLEM, U = as_problem(cartpole()), np.zeros(40)


class Terminal(io.StringIO):
    def isatty(self):
        return True


def written(monkeypatch, call, stream=Terminal, tick=1.0):
    """Standard error, where each stage is a stride and the clock ticks whenever it is read."""
    monkeypatch.setattr(_progress, "monotonic", itertools.count(0.0, tick).__next__)
    monkeypatch.setattr(_runner, "_PAUSE", 0)
    monkeypatch.setattr(sys, "stderr", stream())
    call()
    return sys.stderr.getvalue()


def left_on_screen(text):
    line = ""
    for part in text.split("\r"):
        line = part + line[len(part) :]
    return line.strip(" ")


@pytest.mark.parametrize("call", [pantoja.newton_step, pantoja.solve, pantoja.certify])
def test_a_slow_sweep_shows_and_leaves_nothing(call, monkeypatch):
    text = written(monkeypatch, lambda: call(PROBLEM, U))
    assert "backward sweep   50% [##########          ] 40 stages" in text and not left_on_screen(text)


def test_recomputation_does_not_turn_the_bar_back(monkeypatch):
    text = written(monkeypatch, lambda: pantoja.newton_step(PROBLEM, U, schedule=checkpoint.Revolve(3)))
    shares = [int(share) for share in re.findall(r"backward sweep +(\d+)%", text.partition("forward")[0])]
    assert len(shares) > 40 and shares[: shares.index(100)] == sorted(shares[: shares.index(100)])


def test_an_error_clears_the_line(monkeypatch):
    def fail():
        with pytest.raises(pantoja.NumericalError):
            pantoja.newton_step(pantoja.Problem(lambda x, u: x * x + u, [2.0]), U)

    text = written(monkeypatch, fail)
    assert "rolling out" in text and not left_on_screen(text)


def test_the_time_limit_still_holds(monkeypatch):
    results = []
    written(monkeypatch, lambda: results.append(pantoja.solve(PROBLEM, U, time_limit=0)))
    assert results[0].status == "time_limit"


def test_nothing_shows_when_quick_or_piped_or_switched_off(monkeypatch):
    def step():
        pantoja.newton_step(PROBLEM, U)

    assert not written(monkeypatch, step, tick=1e-4) and not written(monkeypatch, step, io.StringIO)
    monkeypatch.setenv("PANTOJA_PROGRESS", "0")
    assert not written(monkeypatch, step)
