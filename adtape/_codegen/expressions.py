"""Lowers expressions by partial evaluation: whatever is known is worked out in Python, and the rest is emitted."""

import ast
import inspect
import operator
from collections.abc import Callable, Sequence
from functools import cached_property, partial, reduce
from typing import Any

from . import memory, operations
from .ir import BOOL, Function, Value
from .memory import Place
from .values import Array, Reference, Unsupported, Variable, common_kind, in_words, is_known, kind_of

_BINARY: dict[type, tuple[str | None, Any]] = {
    ast.Add: ("add", operator.add),
    ast.Sub: ("sub", operator.sub),
    ast.Mult: ("mul", operator.mul),
    ast.Div: ("div", operator.truediv),
    ast.FloorDiv: ("floordiv", operator.floordiv),
    ast.Mod: ("mod", operator.mod),
    ast.BitAnd: ("and", operator.and_),
    ast.BitOr: ("or", operator.or_),
    ast.BitXor: ("xor", operator.xor),
    ast.LShift: ("shl", operator.lshift),
    ast.RShift: ("shr", operator.rshift),
    ast.Pow: (None, operator.pow),
}
_COMPARISONS = {ast.Lt: "lt", ast.LtE: "le", ast.Gt: "gt", ast.GtE: "ge", ast.Eq: "eq", ast.NotEq: "ne"}

Delayed = Callable[[], Any]  # lowers an expression that may not be reached


class Expressions:
    """A subclass knows the names in scope, and how to call a Python function."""

    out: Function
    line = 0

    def read(self, name: str) -> Any:
        raise NotImplementedError

    def call(self, function: Any, arguments: Sequence[Any], keywords: dict[str, Any]) -> Any:
        raise NotImplementedError

    def visit(self, node: ast.expr | ast.stmt) -> Any:
        """Only a subscript or an attribute may give a `Place`."""
        outer, self.line = self.line, node.lineno
        method = getattr(self, f"_{type(node).__name__}", None)
        if method is None:
            raise Unsupported(f"the language has no {type(node).__name__}")
        found, self.line = method(node), outer
        return found

    def value(self, node: ast.expr) -> Any:
        found = self.visit(node)
        return found.get(self.out) if isinstance(found, Place) else found

    def test(self, node: ast.expr) -> Value | bool:
        """Here only truth matters, so `and` and `or` may have numbers of any types."""
        if isinstance(node, ast.BoolOp):
            return self._in_turn(isinstance(node.op, ast.And), [partial(self.test, part) for part in node.values])
        return operations.truth(self.out, self.value(node))

    def binary(self, op: ast.operator, a: Any, b: Any) -> Any:
        name, compute = _BINARY.get(type(op), (None, None))
        if compute is not None and is_known((a, b)):
            return _evaluated(compute, a, b)
        if name is None:
            raise Unsupported(f"the language has no {type(op).__name__} of numbers that are not known")
        return operations.binary(self.out, name, a, b)

    def _Constant(self, node: ast.Constant) -> Any:
        return node.value

    def _Name(self, node: ast.Name) -> Any:
        return self.read(node.id)

    def _Tuple(self, node: ast.Tuple) -> tuple[Any, ...]:
        return tuple(map(self.value, node.elts))

    def _BinOp(self, node: ast.BinOp) -> Any:
        return self.binary(node.op, self.value(node.left), self.value(node.right))

    def _UnaryOp(self, node: ast.UnaryOp) -> Any:
        if isinstance(node.op, ast.Not):
            return self._not(self.test(node.operand))
        if not isinstance(node.op, ast.USub):
            raise Unsupported(f"the language has no {type(node.op).__name__}")
        a = self.value(node.operand)
        return _evaluated(operator.neg, a) if is_known(a) else operations.negative(self.out, a)

    def _not(self, test: Value | bool) -> Value | bool:
        return not test if isinstance(test, bool) else operations.binary(self.out, "xor", test, True)

    def _BoolOp(self, node: ast.BoolOp) -> Value | bool:
        def truth_value(part: ast.expr) -> Any:
            value = self.value(part)
            if kind_of(value) is not BOOL:
                raise Unsupported("outside a test, `and` and `or` need truth values; compare, or use bool()")
            return value

        return self._in_turn(isinstance(node.op, ast.And), [partial(truth_value, part) for part in node.values])

    def _in_turn(self, every: bool, tests: Sequence[Delayed]) -> Value | bool:
        """Whether `every` test holds, or else any. It stops at the first that decides."""
        if len(tests) <= 1:
            return tests[0]() if tests else every
        arms = partial(self._in_turn, every, tests[1:]), lambda: not every
        return self._choose(tests[0](), *(arms if every else arms[::-1]))

    def _IfExp(self, node: ast.IfExp) -> Any:
        return self._choose(self.test(node.test), partial(self.value, node.body), partial(self.value, node.orelse))

    def _choose(self, test: Value | bool, *arms: Delayed) -> Any:
        if isinstance(test, bool):
            return arms[not test]()
        blocks, values = self.out.branch(test), []
        for block, arm in zip(blocks, arms, strict=True):
            with self.out.inside(block):
                values.append(arm())
        chosen = Variable(self.out, reduce(common_kind, map(kind_of, values)), "chosen")
        for block, value in zip(blocks, values, strict=True):
            with self.out.inside(block):
                chosen.set(value)
        return chosen.get()

    def _Compare(self, node: ast.Compare) -> Value | bool:
        operands = [self.value(node.left)]

        def link(op: ast.cmpop, right: ast.expr) -> Value | bool:
            operands.append(self.value(right))
            return self._compare(op, *operands[-2:])

        return self._in_turn(True, [partial(link, *pair) for pair in zip(node.ops, node.comparators, strict=True)])

    def _compare(self, op: ast.cmpop, a: Any, b: Any) -> Value | bool:
        if isinstance(op, ast.In | ast.NotIn) and type(b) is tuple:
            found = self._in_turn(False, [partial(self._compare, ast.Eq(), a, each) for each in b])
            return found if isinstance(op, ast.In) else self._not(found)
        if type(op) not in _COMPARISONS:
            raise Unsupported(f"the language has no such {type(op).__name__}")
        if is_known((a, b)):
            return bool(_evaluated(getattr(operator, _COMPARISONS[type(op)]), a, b))
        return operations.compare(self.out, _COMPARISONS[type(op)], a, b)

    def _Subscript(self, node: ast.Subscript) -> Any:
        owner, index = self.value(node.value), self.value(node.slice)
        if isinstance(owner, tuple | dict) and is_known(index):
            return _evaluated(operator.getitem, owner, index)
        return memory.subscript(self.out, owner, index)

    def _Attribute(self, node: ast.Attribute) -> Any:
        owner, name = self.value(node.value), node.attr
        if is_known(owner):
            return _evaluated(getattr, owner, name)
        if isinstance(owner, Array) and name == "shape":
            return owner.shape
        if isinstance(owner, Reference) and isinstance(struct := owner.type.layout, type):
            if name in struct.layout:  # type: ignore[attr-defined]
                return memory.field(self.out, owner, name)
            member = getattr(struct, name, None)
            if isinstance(member, property | cached_property):
                return self.call(member.fget if isinstance(member, property) else member.func, [owner], {})
        raise Unsupported(f"{in_words(kind_of(owner))} has no {name} in machine code")

    def _Call(self, node: ast.Call) -> Any:
        function, arguments = self.value(node.func), list(map(self.value, node.args))
        keywords = {str(keyword.arg): self.value(keyword.value) for keyword in node.keywords}
        if not (is_known(function) and callable(function)):
            raise Unsupported("only a function that is known can be called")
        lower = operations.PURE.get(function) or operations.INTRINSICS.get(function)
        if lower is None:
            return self.call(getattr(function, "machine_form", function), arguments, keywords)
        if function in operations.PURE and is_known(tuple(arguments)) and not keywords:
            return _evaluated(function, *arguments)
        _evaluated(inspect.signature(lower).bind, self.out, *arguments, **keywords)
        return lower(self.out, *arguments, **keywords)


def _evaluated(function: Callable[..., Any], /, *arguments: Any, **keywords: Any) -> Any:
    try:
        return function(*arguments, **keywords)
    except (ArithmeticError, AttributeError, LookupError, TypeError, ValueError) as error:  # as Python itself would
        raise Unsupported(f"{type(error).__name__}: {error}") from None
