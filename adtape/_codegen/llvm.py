"""Prints the IR as LLVM's text."""

import struct
from collections.abc import Iterable, Sequence
from functools import cache

from .ir import BOOL, FLOAT, INTEGER, POINTER, UNCHANGING, VOID, Block, Function, Type, Value

_TYPES = {VOID.name: "void", BOOL.name: "i1", INTEGER.name: "i64", FLOAT.name: "double", POINTER.name: "ptr"}
_OF_INTEGERS = {"add": "add nsw", "sub": "sub nsw", "mul": "mul nsw", "div": "sdiv", "rem": "srem", "shr": "ashr"}
_OF_INTEGERS |= {"shl": "shl", "and": "and", "or": "or", "xor": "xor"}
_OF_INTEGERS |= {"lt": "icmp slt", "le": "icmp sle", "eq": "icmp eq", "ne": "icmp ne"}
_OF_FLOATS = {"add": "fadd", "sub": "fsub", "mul": "fmul", "div": "fdiv"}
_OF_FLOATS |= {"lt": "fcmp olt", "le": "fcmp ole", "eq": "fcmp oeq", "ne": "fcmp une"}
_CONVERSIONS = {
    (BOOL, INTEGER): "zext",
    (BOOL, FLOAT): "uitofp",
    (INTEGER, FLOAT): "sitofp",
    (FLOAT, INTEGER): "fptosi",
    (INTEGER, POINTER): "inttoptr",
}


def llvm_text(functions: Iterable[Function]) -> str:
    printer = _Printer()
    for function in functions:
        printer.define(function)
    return printer.text()


@cache
def _type(type: Type) -> str:
    return _TYPES[type.name] if type.lanes == 1 else f"<{type.lanes} x {_TYPES[type.name]}>"


def _result(types: Sequence[Type]) -> str:
    return f"{{{', '.join(map(_type, types))}}}" if len(types) > 1 else _type(types[0] if types else VOID)


def _float(number: float) -> str:
    return "0x" + struct.pack(">d", number).hex()


class _Names(dict[Value, str]):
    def __missing__(self, constant: Value) -> str:
        number = constant.detail
        if constant.type is FLOAT:
            return _float(number)
        if constant.type.lanes > 1:
            return f"<{', '.join(f'double {_float(lane)}' for lane in number)}>"
        return f"inttoptr (i64 {number} to ptr)" if constant.type is POINTER else str(int(number))


class _Printer:
    def __init__(self) -> None:
        self._lines: list[str] = []
        self._declarations: set[str] = set()
        self._regions: dict[str, int] = {}
        self._names = _Names()
        self._loops: list[str] = []

    def text(self) -> str:
        notes = ["attributes #0 = { nounwind }", '!0 = !{!"memory"}', "!1 = !{}"]
        for k in self._regions.values():
            notes += [f"!{k} = !{{!{k + 1}, !{k + 1}, i64 0}}", f'!{k + 1} = !{{!"region {k}", !0, i64 0}}']
        return "\n".join([*sorted(self._declarations), *self._lines, *notes])

    def define(self, function: Function) -> None:
        self._function, self._names = function, _Names((value, f"%p{k}") for k, value in enumerate(function.parameters))
        parameters = ", ".join(
            f"{_type(value.type)}{' noalias' * (function.disjoint and value.type is POINTER)} {self._names[value]}"
            for value in function.parameters
        )
        linkage = "" if function.exported else "internal "
        self._lines += [f'define {linkage}{_result(function.results)} @"{function.name}"({parameters}) #0 {{', "start:"]
        for variable in function.variables:
            self._names[variable] = self._let(f"alloca {_type(variable.type)}")
        self._block(function.body)
        self._lines += ["unreachable" if function.results else "ret void", "}"]

    def _block(self, block: Block) -> None:
        names = self._names
        for value in block:
            if value.op in _OF_INTEGERS:
                a, b = value.operands
                op = _OF_FLOATS[value.op] if a.type.name == "float" else _OF_INTEGERS[value.op]
                text = f"{op}{' contract' if value.detail else ''} {_type(a.type)} {names[a]}, {names[b]}"
            else:
                text = getattr(self, f"_{value.op}")(value, *value.operands)
            if value.type is not VOID:
                names[value] = self._let(text)
            elif text:
                self._lines.append(text)

    def _let(self, expression: str) -> str:
        name = f"%v{len(self._lines)}"
        self._lines.append(f"{name} = {expression}")
        return name

    def _typed(self, *values: Value) -> str:
        return ", ".join([f"{_type(value.type)} {self._names[value]}" for value in values])

    # Numbers and vectors.

    def _neg(self, value: Value, a: Value) -> str:
        return f"sub nsw i64 0, {self._names[a]}" if a.type is INTEGER else f"fneg {self._typed(a)}"

    def _select(self, value: Value, *operands: Value) -> str:
        return f"select {self._typed(*operands)}"

    def _convert(self, value: Value, a: Value) -> str:
        return f"{_CONVERSIONS[a.type, value.type]} {self._typed(a)} to {_type(value.type)}"

    def _single(self, value: Value, a: Value) -> str:
        return f"fpext float {self._let(f'fptrunc {self._typed(a)} to float')} to double"

    def _math(self, value: Value, *operands: Value) -> str:
        self._declarations.add(f"declare double @llvm.{value.detail}.f64({', '.join(['double'] * len(operands))})")
        return f"call double @llvm.{value.detail}.f64({self._typed(*operands)})"

    def _splat(self, value: Value, a: Value) -> str:
        kind = _type(value.type)
        first = self._let(f"insertelement {kind} poison, {self._typed(a)}, i32 0")
        return f"shufflevector {kind} {first}, {kind} poison, <{value.type.lanes} x i32> zeroinitializer"

    def _lane(self, value: Value, a: Value) -> str:
        return f"extractelement {self._typed(a)}, i32 {value.detail}"

    def _shuffle(self, value: Value, *operands: Value) -> str:
        lanes = ", ".join(f"i32 {lane}" for lane in value.detail)
        return f"shufflevector {self._typed(*operands)}, <{value.type.lanes} x i32> <{lanes}>"

    # Memory.

    def _get(self, value: Value, variable: Value) -> str:
        return f"load {_type(value.type)}, ptr {self._names[variable]}"

    def _set(self, value: Value, variable: Value, a: Value) -> str:
        return f"store {self._typed(a)}, ptr {self._names[variable]}"

    def _offset(self, value: Value, *operands: Value) -> str:
        return f"getelementptr inbounds [{value.detail} x i8], {self._typed(*operands)}"

    def _place(self, pointer: Value, offset: int) -> str:
        name = self._names[pointer]
        return self._let(f"getelementptr inbounds i8, ptr {name}, i64 {offset}") if offset else name

    def _region(self, region: str | None) -> str:
        if region is None or region == UNCHANGING:
            return "" if region is None else ", !invariant.load !1"
        return f", !tbaa !{self._regions.setdefault(region, 2 + 2 * len(self._regions))}"

    def _load(self, value: Value, pointer: Value) -> str:
        offset, region, stored = value.detail
        place = self._place(pointer, offset)
        if stored is None:
            return f"load {_type(value.type)}, ptr {place}, align 8{self._region(region)}"
        short = self._let(f"load i32, ptr {place}, align 4{self._region(region)}")
        return f"{'zext' if stored == 'uint32' else 'sext'} i32 {short} to i64"

    def _store(self, value: Value, pointer: Value, a: Value) -> str:
        offset, region, _ = value.detail
        return (
            f"store {_type(a.type)} {self._names[a]}, ptr {self._place(pointer, offset)}, align 8{self._region(region)}"
        )

    def _prefetch(self, value: Value, pointer: Value) -> str:
        self._declarations.add("declare void @llvm.prefetch.p0(ptr, i32, i32, i32)")
        return f"call void @llvm.prefetch.p0({self._typed(pointer)}, i32 1, i32 3, i32 1)"

    # Control. Code that follows a jump gets a label that nothing reaches.

    def _call(self, value: Value, *operands: Value) -> str:
        text = f'call {_result(value.detail.results)} @"{value.detail.name}"({self._typed(*operands)})'
        if len(value.detail.results) <= 1:
            return text
        self._names[value] = self._let(text)
        return ""

    def _part(self, value: Value, call: Value) -> str:
        return f"extractvalue {_result(call.detail.results)} {self._names[call]}, {value.detail}"

    def _call_at(self, value: Value, pointer: Value, *operands: Value) -> str:
        return f"call {_type(value.type)} {self._names[pointer]}({self._typed(*operands)}){self._region(value.detail)}"

    def _if(self, value: Value, test: Value) -> str:
        label = f"if{len(self._lines)}"
        self._lines.append(f"br {self._typed(test)}, label %{label}.then, label %{label}.else")
        for name, block in zip(("then", "else"), value.detail, strict=True):
            self._labelled(f"{label}.{name}", block, f"{label}.end")
        return f"{label}.end:"

    def _loop(self, value: Value) -> str:
        label = f"loop{len(self._lines)}"
        self._lines.append(f"br label %{label}")
        self._loops.append(label)
        self._labelled(label, value.detail[0], f"{label}.next")
        self._labelled(f"{label}.next", value.detail[1], label)
        return f"{self._loops.pop()}.end:"

    def _labelled(self, label: str, block: Block, following: str) -> None:
        self._lines.append(f"{label}:")
        self._block(block)
        self._lines.append(f"br label %{following}")

    def _jump(self, text: str) -> str:
        return f"{text}\nunreached{len(self._lines)}:"

    def _break(self, value: Value) -> str:
        return self._jump(f"br label %{self._loops[-1]}.end")

    def _continue(self, value: Value) -> str:
        return self._jump(f"br label %{self._loops[-1]}.next")

    def _return(self, value: Value, *operands: Value) -> str:
        if len(operands) <= 1:
            return self._jump(f"ret {self._typed(*operands) or 'void'}")
        kind, whole = _result(self._function.results), "poison"
        for k, operand in enumerate(operands):
            whole = self._let(f"insertvalue {kind} {whole}, {self._typed(operand)}, {k}")
        return self._jump(f"ret {kind} {whole}")
