"""Statements whose bytecode differs most between versions of Python."""

import ast
import asyncio
import contextlib
import dataclasses
import enum
import functools
import inspect
import math
import sys

import numpy as np
import pytest
from bytecode import Bytecode

from adtape._following.redirect import rewritten
from adtape._following.versions import calls_with_self
from support.differences import assert_differentiates


class Frame:
    def __init__(self, angle):
        self.angle = angle

    def __enter__(self):
        return math.cos(self.angle)

    def __exit__(self, kind, error, traceback):
        self.after = math.sin(self.angle)
        return kind is KeyError


@contextlib.contextmanager
def turned(angle, log):
    try:
        yield math.cos(angle)
    finally:
        log.append(math.sin(angle))


def a_with_block(x):
    with (frame := Frame(x[0])) as cosine, np.errstate(all="ignore"):
        y = cosine * x[1]
    return y + frame.after * x[2]


def a_with_block_that_swallows_an_error(x):
    with (frame := Frame(x[0] * x[1])), contextlib.suppress(ValueError):
        raise KeyError
    return frame.after * x[2]


def a_context_manager_from_a_generator(x):
    log = []
    with turned(x[0], log) as cosine:
        y = cosine * x[1]
    return y + log[0] * x[2]


def an_exit_stack(x):
    log = []
    with contextlib.ExitStack() as stack:
        y = stack.enter_context(Frame(x[0])) * stack.enter_context(turned(x[1], log))
    return y + log[0] * x[2]


def passed_on(function):
    @functools.wraps(function)
    def wrapper(value):
        return math.sin(function(value))

    return wrapper


def at_two(function):
    return math.exp(function(2.0))


def two_decorators(x):
    @passed_on
    @functools.cache
    def first(value):
        return math.cos(value)

    @at_two
    @(passed_on if x[2] < 9 else None)
    def second(value):
        return value * x[1]

    return first(x[0]) * second


def a_decorator_that_sets_an_attribute(x):
    def tagged(function):
        function.tag = math.sin(x[0])
        return function

    @passed_on
    @tagged
    @passed_on
    def inner(value):
        return value

    return inner(x[1]) * inner.tag


def a_decorated_class(x):
    @dataclasses.dataclass
    class Wheel:
        def __init__(self, angle):
            self.height = math.sin(angle)

    return Wheel(x[0]).height * x[1]


def calls_that_look_like_decorations(x):
    first = (lambda: lambda: math.sin(x[0]))()()
    return first * (math.cos if x[1] else math.sin)(sum([(lambda v=v: math.exp(v))() for v in x]))


@pytest.mark.parametrize(
    "f",
    [
        a_with_block,
        a_with_block_that_swallows_an_error,
        a_context_manager_from_a_generator,
        an_exit_stack,
        two_decorators,
        a_decorator_that_sets_an_attribute,
        a_decorated_class,
        calls_that_look_like_decorations,
    ],
)
def test_a_statement(f):
    assert_differentiates(f)


@pytest.mark.skipif(sys.version_info < (3, 14), reason="t-strings are new in 3.14")
@pytest.mark.parametrize("template", ['t"{x[0]}"', 't"at {x[0]!r:>{9}} and {x[1]:.2f}"'])
def test_a_template_string(template):
    assert_differentiates(eval(f"lambda x: math.sin({template}.interpolations[0].value) * x[1]"))
    made = eval(f"lambda x: ({template}, x)")
    assert repr(rewritten(made)([1.0, 2.0])) == repr(made([1.0, 2.0]))


@pytest.mark.parametrize("module", [asyncio.tasks, contextlib, dataclasses, enum, functools, inspect])
def test_only_calls_that_python_makes_by_itself_are_taken_to_have_a_self(module):
    """A mistake here would hand a hook NULL. The syntax tree says which calls were written with brackets."""
    source = inspect.getsource(module)
    nodes = list(ast.walk(ast.parse(source)))

    def spans(nodes):
        return {(node.lineno, node.end_lineno, node.col_offset, node.end_col_offset) for node in nodes}

    decorators = spans(each for node in nodes for each in getattr(node, "decorator_list", ()))
    implicit = spans(node for node in nodes if hasattr(node, "generators") or isinstance(node, ast.Assert))
    implicit |= spans(node.test for node in nodes if isinstance(node, ast.Assert))
    codes, found = [compile(source, "module", "exec")], set()
    for code in codes:
        codes += [each for each in code.co_consts if inspect.iscode(each)]
        listing = Bytecode.from_code(code)
        with_self = calls_with_self(listing)
        found |= spans(item.location for item in listing if id(item) in with_self)
    assert found - implicit == (decorators if sys.version_info < (3, 13) else set())
