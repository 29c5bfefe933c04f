"""Records that Python and machine code share: named numbers, arrays and other records, in a block of 64-bit words."""

import ctypes
import struct
from dataclasses import dataclass
from typing import Annotated, Any, ClassVar, Self, get_args

import numpy as np

_HEADER, _word_at = object.__basicsize__, ctypes.c_ssize_t.from_address


def address(array: np.ndarray) -> int:
    """The first field of NumPy's C structure. `array.ctypes` is many times slower, and fills a cache of Python's."""
    return _word_at(id(array) + _HEADER).value


@dataclass(frozen=True)
class ArrayType:
    """An array is contiguous, unless it is `strided`. Its words are its address, its shape, and any strides."""

    element: Any
    dimensions: int
    strided: bool = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "element", np.dtype(self.element))

    @property
    def words(self) -> int:
        return 1 + self.dimensions * (1 + self.strided)

    def __str__(self) -> str:
        return f"{'strided' if self.strided else 'contiguous'} {self.dimensions}-D array of {self.element}"


Vector = Annotated[np.ndarray, ArrayType(float, 1)]
Matrix = Annotated[np.ndarray, ArrayType(float, 2)]
StridedMatrix = Annotated[np.ndarray, ArrayType(float, 2, strided=True)]
Integers = Annotated[np.ndarray, ArrayType(np.int64, 1)]
IntegerMatrix = Annotated[np.ndarray, ArrayType(np.int64, 2)]


def machine_type(annotation: Any) -> Any:
    """float, int, bool, an `ArrayType` or a subclass of `Struct`; or None for what only Python can hold."""
    if annotation in (float, int, bool) or (isinstance(annotation, type) and issubclass(annotation, Struct)):
        return annotation
    return next((note for note in get_args(annotation) if isinstance(note, ArrayType)), None)


class Struct:
    """A subclass's annotations are its fields. Numbers start at their default or zero, and arrays with no entries.

    Floats are read as NumPy's, so that Python divides by zero as machine code does.
    """

    layout: ClassVar[dict[str, tuple[Any, int]]]  # each shared field's type and first word
    _blank: ClassVar["Struct"]

    def __init_subclass__(cls) -> None:
        annotations, cls.layout, size = cls.__annotations__, {}, 0
        defaults = {name: vars(cls)[name] for name in annotations if name in vars(cls)}
        for name, annotation in annotations.items():
            if (kind := machine_type(annotation)) is not None:
                cls.layout[name] = kind, size
                setattr(cls, name, _field(name, kind, size))
                size += kind.words if isinstance(kind, ArrayType) else 1
                if isinstance(kind, ArrayType):
                    defaults[name] = np.empty((0,) * kind.dimensions, kind.element)
        cls._blank = cls.over(np.zeros(size, np.int64))
        for name, value in defaults.items():
            setattr(cls._blank, name, value)

    def __init__(self, **fields: Any) -> None:
        self._become(self._blank, fields)

    @classmethod
    def over(cls, words: np.ndarray) -> Self:
        """The record that these words hold. Python can read only its numbers."""
        record = object.__new__(cls)
        record._take(words)
        return record

    def replace(self, **fields: Any) -> Self:
        """A copy, which shares the arrays and records that are not replaced."""
        record = object.__new__(type(self))
        record._become(self, fields)
        return record

    def _become(self, other: "Struct", fields: dict[str, Any]) -> None:
        vars(self).update(vars(other))
        self._take(other.words.copy())
        for name, value in fields.items():
            if name not in type(self).__annotations__:
                raise TypeError(f"{type(self).__name__} has no field {name!r}")
            setattr(self, name, value)

    def _take(self, words: np.ndarray) -> None:
        self.words, self._floats, self.address = words, words.view(np.float64), address(words)

    def __reduce__(self) -> Any:
        raise TypeError(f"a {type(self).__name__} holds addresses, which a copy or a pickle would leave dangling")


def _field(name: str, kind: Any, word: int) -> Any:
    def set_float(record: Struct, number: float) -> None:
        record._floats[word] = number

    def set_integer(record: Struct, number: int) -> None:
        record.words[word] = number

    if kind is float:
        return property(lambda record: record._floats[word], set_float)
    if kind is int:
        return property(lambda record: record.words.item(word), set_integer)
    if kind is bool:
        return property(lambda record: record.words.item(word) != 0, set_integer)
    return _ArrayField(name, kind, word) if isinstance(kind, ArrayType) else _StructField(name, kind, word)


class _StructField:
    """With no `__get__`, Python reads it straight from the instance's dictionary."""

    def __init__(self, name: str, kind: Any, word: int) -> None:
        self._name, self._kind, self._word = name, kind, word

    def __set__(self, record: Struct, value: Any) -> None:
        if type(value) is not self._kind:
            raise TypeError(f"{self._name} must be a {self._kind.__name__}, but it is a {type(value).__name__}")
        vars(record)[self._name], record.words[self._word] = value, value.address


class _ArrayField:
    def __init__(self, name: str, kind: ArrayType, word: int) -> None:
        self._name, self._kind, self._start = name, kind, 8 * word
        self._pack: Any = struct.Struct(f"{kind.words}q").pack_into

    def __set__(self, record: Struct, array: np.ndarray) -> None:
        kind = self._kind
        if (
            array.ndim != kind.dimensions
            or array.dtype != kind.element
            or not (kind.strided or array.flags.c_contiguous)
        ):
            raise TypeError(f"{self._name} must be a {kind}, but it has {array.dtype}, {array.shape}, {array.strides}")
        self._pack(record.words, self._start, address(array), *array.shape, *(array.strides if kind.strided else ()))
        vars(record)[self._name] = array
