"""Lowers plain Python functions to the IR. docs/compiler.md states the language."""

import ast
import inspect
import linecache
from collections import Counter
from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any

from .expressions import Expressions
from .ir import FLOAT, INTEGER, VOID, Block, Function, LoweringError, Value
from .memory import Place
from .structs import Struct
from .values import (
    NUMBERS,
    RecordType,
    Unsupported,
    Variable,
    assembled,
    common_kind,
    in_words,
    kind_of,
    leaf_types,
    leaves,
)

Scope = dict[str, Any]  # the names that are sure to be assigned, each with its `Variable` or its one value


class Lowering:
    """Each function is lowered once for each set of kinds that its arguments have. Callees come before callers."""

    def __init__(self) -> None:
        self.functions: list[Function] = []
        self._lowered: dict[tuple[Any, tuple[Any, ...]], tuple[Function, Any] | None] = {}
        self._names: Counter[str] = Counter()
        self._definitions: dict[str, dict[int, ast.FunctionDef]] = {}

    def export(self, function: Callable[..., Any]) -> Function:
        """A way in from outside. Its annotations give its types: ints, floats and subclasses of `Struct`."""
        notes = [parameter.annotation for parameter in inspect.signature(function).parameters.values()]
        if not all(note in (int, float) or (isinstance(note, type) and issubclass(note, Struct)) for note in notes):
            raise LoweringError(
                f"{function.__name__} is an entry, so each parameter must be an int, a float or a Struct"
            )
        lowered, result = self.lowered(function, tuple(NUMBERS.get(note) or RecordType(note) for note in notes))
        if result is not INTEGER:
            raise LoweringError(
                f"{function.__name__} is an entry, so it must return an int, and not {in_words(result)}"
            )
        lowered.exported = True
        return lowered

    def lowered(self, function: Any, kinds: tuple[Any, ...]) -> tuple[Function, Any]:
        """With the kind of its result."""
        if (function, kinds) not in self._lowered:
            self._lowered[function, kinds] = None
            earlier = self._names[function.__name__]
            self._names[function.__name__] += 1
            out = Function(function.__name__ + f".{earlier}" * bool(earlier))
            self._lowered[function, kinds] = out, _Body(self, function, self._definition(function), out).lower(kinds)
            self.functions.append(out)
        found = self._lowered[function, kinds]
        if found is None:
            raise Unsupported(f"{function.__name__} calls itself")
        return found

    def _definition(self, function: Any) -> ast.FunctionDef:
        file = function.__code__.co_filename
        if file not in self._definitions:
            nodes = ast.walk(ast.parse("".join(linecache.getlines(file, function.__globals__))))
            self._definitions[file] = {
                min([node.lineno, *(part.lineno for part in node.decorator_list)]): node
                for node in nodes
                if isinstance(node, ast.FunctionDef)
            }
        found = self._definitions[file].get(function.__code__.co_firstlineno)
        if found is None or found.name != function.__code__.co_name:
            raise LoweringError(f"{file} has no source for a `def` of {function.__name__}")
        return found


class _Body(Expressions):
    """A statement's method gives True if the next statement cannot be reached from it."""

    def __init__(self, lowering: Lowering, function: Any, definition: ast.FunctionDef, out: Function) -> None:
        self._lowering, self._function, self._definition, self.out = lowering, function, definition, out
        self._parameters = list(inspect.signature(function).parameters)
        names = (node for node in ast.walk(definition) if isinstance(node, ast.Name))
        self._stores = Counter([*self._parameters, *(name.id for name in names if isinstance(name.ctx, ast.Store))])
        cells = zip(function.__code__.co_freevars, function.__closure__ or (), strict=True)
        self._outer = {name: cell.cell_contents for name, cell in cells}, function.__globals__, function.__builtins__
        self._scope: Scope = {}
        self._variables: dict[tuple[str, Any], Variable] = {}
        self._returns: list[tuple[Block, Any]] = []
        self._breaks: list[list[Scope]] = []  # for each open loop

    def lower(self, kinds: tuple[Any, ...]) -> Any:
        out, self.line = self.out, self._definition.lineno
        try:
            if self._definition.args.vararg or self._definition.args.kwarg:
                raise Unsupported("the language has no starred parameters")
            for name, kind in zip(self._parameters, kinds, strict=True):
                self._bind(name, assembled(kind, iter([out.parameter(t, name) for t in leaf_types(kind)]).__next__))
            if not self._statements(self._definition.body):
                self._returns.append((out.block, None))
            result = reduce(common_kind, [kind_of(value) for _, value in self._returns] or [kind_of(None)])
            for block, value in self._returns:
                with out.inside(block):
                    out.emit("return", VOID, leaves(out, value, result))
        except Unsupported as error:
            file = self._function.__code__.co_filename
            text = linecache.getline(file, self.line).strip()
            raise LoweringError(f"{file}, line {self.line}: {error}\n    {text}") from None
        out.results = tuple(leaf_types(result))
        return result

    def read(self, name: str) -> Any:
        if name in self._scope:
            found = self._scope[name]
            return found.get() if isinstance(found, Variable) else found
        if name in self._stores:
            raise Unsupported(f"{name} is not assigned, with one type, on every way to here")
        for names in self._outer:
            if name in names:
                return names[name]
        raise Unsupported(f"{name} is not defined")

    def call(self, function: Any, arguments: Sequence[Any], keywords: dict[str, Any]) -> Any:
        if not inspect.isfunction(function):
            raise Unsupported(f"{getattr(function, '__name__', function)} cannot be called in machine code")
        signature = inspect.signature(function)
        try:
            bound = signature.bind(*arguments, **keywords)
        except TypeError as error:
            raise Unsupported(f"in calling {function.__name__}: {error}") from None
        bound.apply_defaults()
        values = tuple(bound.arguments.values())
        notes = (parameter.annotation for parameter in signature.parameters.values())
        kinds = tuple(FLOAT if note is float else kind_of(value) for note, value in zip(notes, values, strict=True))
        callee, result = self._lowering.lowered(function, kinds)
        types = callee.results
        call = self.out.emit("call", types[0] if len(types) == 1 else VOID, leaves(self.out, values, kinds), callee)
        parts = [call] if len(types) == 1 else [self.out.emit("part", t, (call,), k) for k, t in enumerate(types)]
        return assembled(result, iter(parts).__next__)

    def _bind(self, name: str, value: Any) -> None:
        """A name that is assigned once needs no variable, and so stays known if its value is."""
        if self._stores[name] == 1:
            self._scope[name] = value
            return
        if name not in self._scope:
            key = name, kind_of(value)
            if key not in self._variables:
                self._variables[key] = Variable(self.out, key[1], name)
            self._scope[name] = self._variables[key]
        self._scope[name].set(value)

    def _assign(self, target: ast.expr, value: Any) -> None:
        if isinstance(target, ast.Name):
            self._bind(target.id, value)
        elif isinstance(target, ast.Tuple):
            if type(value) is not tuple or len(value) != len(target.elts):
                raise Unsupported(f"{in_words(kind_of(value))} cannot be unpacked into {len(target.elts)} parts")
            for part, each in zip(target.elts, value, strict=True):
                self._assign(part, each)
        else:
            self._place(target).set(self.out, value)

    def _place(self, target: ast.expr) -> Place:
        place = self.visit(target)
        if not isinstance(place, Place):
            raise Unsupported("only a name, or a number in an array or a record, can be assigned to")
        return place

    def _statements(self, nodes: list[ast.stmt]) -> bool:
        return any(map(self.visit, nodes))

    def _join(self, scopes: list[Scope]) -> bool:
        """Go on from any of these."""
        if scopes:
            self._scope = {
                name: value
                for name, value in scopes[0].items()
                if all(name in scope and scope[name] is value for scope in scopes)
            }
        return not scopes

    def _Pass(self, node: ast.Pass) -> None:
        pass

    def _Expr(self, node: ast.Expr) -> None:
        self.value(node.value)

    def _Assign(self, node: ast.Assign) -> None:
        value = self.value(node.value)
        for target in node.targets:
            self._assign(target, value)

    def _AugAssign(self, node: ast.AugAssign) -> None:
        if isinstance(node.target, ast.Name):
            self._bind(node.target.id, self.binary(node.op, self.read(node.target.id), self.value(node.value)))
        else:
            place = self._place(node.target)
            place.set(self.out, self.binary(node.op, place.get(self.out), self.value(node.value)))

    def _Return(self, node: ast.Return) -> bool:
        """It is emitted last, when the type of all the results is known."""
        value = None if node.value is None else self.value(node.value)
        self._returns.append((self.out.block, value))
        return True

    def _If(self, node: ast.If) -> bool:
        test = self.test(node.test)
        if isinstance(test, bool):
            return self._statements(node.body if test else node.orelse)
        before, after = self._scope, []
        for block, nodes in zip(self.out.branch(test), (node.body, node.orelse), strict=True):
            self._scope = dict(before)
            with self.out.inside(block):
                if not self._statements(nodes):
                    after.append(self._scope)
        return self._join(after)

    def _While(self, node: ast.While) -> bool:
        with self.out.inside(self.out.loop()[0]):
            test = self.test(node.test)
            if test is False:
                self.out.emit("break")
                return False
            if isinstance(test, Value):
                self.out.break_unless(test)
            return self._loop_body(node, [] if test is True else [dict(self._scope)])

    def _For(self, node: ast.For) -> bool:
        call = node.iter
        if not (isinstance(call, ast.Call) and self.value(call.func) is range and 1 <= len(call.args) <= 3):
            raise Unsupported("a `for` loop must be over a range")
        limits = [0] * (len(call.args) == 1) + list(map(self.value, call.args)) + [1]
        start, stop, step = limits[:3]
        if not isinstance(step, int) or not step:
            raise Unsupported("a range's step must be a known int other than 0")
        before = dict(self._scope)
        first, last = leaves(self.out, (start, stop), (INTEGER, INTEGER))
        with self.out.counting(first, last, step) as index:
            self._assign(node.target, index)
            return self._loop_body(node, [before])

    def _loop_body(self, node: ast.For | ast.While, exits: list[Scope]) -> bool:
        if node.orelse:
            raise Unsupported("a loop cannot have an `else`")
        self._breaks.append(exits)
        self._statements(node.body)
        return self._join(self._breaks.pop())

    def _Break(self, node: ast.Break) -> bool:
        self._breaks[-1].append(dict(self._scope))
        self.out.emit("break")
        return True

    def _Continue(self, node: ast.Continue) -> bool:
        self.out.emit("continue")
        return True
