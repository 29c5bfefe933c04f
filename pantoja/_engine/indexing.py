"""Tells the optimiser what holds for all of the sweeps' arrays, and Numba cannot know. Only a build imports this.

No index is negative, so none needs a test. And no two fields of records, or arrays of different types, share memory,
so a value may stay in its register while others are written. Without this the same code is correct, but slower.
"""

from typing import Any

from llvmlite import ir
from numba.core import cgutils, registry
from numba.cpython import slicing

NUMBERS = "double"  # all arrays of floats, which are also all that a kernel writes


def confine(access: Any, region: str = NUMBERS) -> Any:
    """Mark a load, a store or a call as touching only one region of memory."""
    module, zero = access.module, ir.IntType(64)(0)
    kind = module.add_metadata([region, module.add_metadata(["pantoja"]), zero])
    access.set_metadata("tbaa", module.add_metadata([kind, kind, zero]))
    return access


def index_plainly() -> None:
    context, member = registry.cpu_target.target_context, cgutils.get_record_member
    unpack, pack = context.unpack_value, context.pack_value

    def field(builder: Any, record: Any, offset: int, kind: Any) -> Any:
        pointer = member(builder, record, offset, kind)
        pointer.region = f"{offset} in {record.type.pointee}"
        return pointer

    def mark(builder: Any, kind: Any, pointer: Any, start: int) -> None:
        for access in builder.block.instructions[start:]:
            if isinstance(access, ir.LoadInstr | ir.StoreInstr) and access.operands[-1] is pointer:
                confine(access, getattr(pointer, "region", str(context.get_data_type(kind))))

    def load(builder: Any, kind: Any, pointer: Any, align: int | None = None) -> Any:
        start, value = len(builder.block.instructions), unpack(builder, kind, pointer, align)
        mark(builder, kind, pointer, start)
        return value

    def store(builder: Any, kind: Any, value: Any, pointer: Any, align: int | None = None) -> None:
        start = len(builder.block.instructions)
        pack(builder, kind, value, pointer, align)
        mark(builder, kind, pointer, start)

    slicing.fix_index = lambda builder, index, size: index
    cgutils.get_record_member = field
    type(context).unpack_value, type(context).pack_value = staticmethod(load), staticmethod(store)
