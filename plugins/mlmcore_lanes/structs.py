"""Named tuples and arrays that reach a kernel as one address, and are read as C reads them.

numba passes a tuple by value, with seven numbers or more for each array in it. With dozens of
arrays, most of a kernel's code and of its compilation would go to copying those.

An array of a packed value takes only a whole index that is not negative, and has only a `shape`.
Its memory must not be that of another array with another dtype.
"""

import array
import functools
import hashlib
import operator
import struct
from collections.abc import Callable
from typing import Any, Literal, TypeVar, cast

import numpy as np
from llvmlite import ir
from numba import extending, from_dtype, types
from numba.core import cgutils
from numba.core.typing import templates

Value = TypeVar("Value")
# A member that is None is known to be false as a kernel compiles, so its branch is left out.
Part = Literal[True] | None

WORD = 8
_BYTE, _INTEGER = ir.IntType(8), ir.IntType(64)
_CODES = {bool: "?7x", int: "q", float: "d"}
_SCALARS = {bool: types.boolean, int: types.int64, float: types.float64}


class _Address(types.Type):  # type: ignore[misc]
    """Its name tells it from any other, in this process and in the cache."""

    def __init__(self, *details: object) -> None:
        digest = hashlib.sha256(repr(details).encode()).hexdigest()[:16]
        super().__init__(f"{type(self).__name__}_{digest}")


class Struct(_Address):
    """`members` has each one's offset and type. A record has a `label`, and may be written to."""

    def __init__(self, members: dict[str, tuple[int, Any]], label: str = "") -> None:
        self.members, self.label = members, label
        super().__init__(members, label)

    def type_of(self, name: str) -> Any:
        return self.members[name][1] if name in self.members else None


class PackedArray(_Address):
    """It points to the address of the entries, which is followed by the shape."""

    def __init__(self, entry: Any, ndim: int, size: int) -> None:
        self.entry, self.ndim, self.size, self.label = entry, ndim, size, str(entry)
        super().__init__(entry, ndim, size)


class Vector(_Address):
    """A field of a record with several numbers. It points to the first."""

    def __init__(self, entry: Any, size: int, label: str) -> None:
        self.entry, self.ndim, self.size, self.label = entry, 1, size, label
        super().__init__(entry, size, label)


class _Packed:
    def __init__(self, value: object) -> None:
        self._kept, numbers = value, list[object]()
        self._numba_type_, layout = _described(_flatten(value, numbers))
        self._words = array.array("q", struct.pack(layout, *numbers))
        self.address = self._words.buffer_info()[0]


def packed(value: Value) -> Value:
    """For a kernel's argument. Its numbers are copied now, and its arrays are shared."""
    return cast(Value, _Packed(value))


def call_packed(kernel: Callable[..., None], *arguments: object) -> None:
    kernel(*map(packed, arguments))


def address_of(value: object) -> int:
    """Of a packed value, for as long as that lives."""
    return cast(_Packed, value).address


def finder(example: Value) -> Callable[[int], Value]:
    """For kernels: from an address to the packed value there, which is of the example's kind."""
    kind = _Packed(example)._numba_type_

    def typer(typing: Any, address: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return builder.inttoptr(arguments[0], _BYTE.as_pointer())

        return kind(types.int64), emit

    return cast(Callable[[int], Value], extending.intrinsic(typer))


def _flatten(value: Any, numbers: list[object]) -> Any:
    """Appends its words, and returns what tells its type."""
    if isinstance(value, np.ndarray):
        if not value.flags.c_contiguous:
            raise ValueError("A kernel needs arrays that are contiguous.")
        numbers += value.ctypes.data, *value.shape
        return np.ndarray, value.dtype, value.ndim
    if isinstance(value, tuple):
        return tuple, getattr(value, "_fields", ()), tuple(_flatten(v, numbers) for v in value)
    if value is not None:
        numbers.append(value := value.item() if isinstance(value, np.generic) else value)
    return type(value), None, None


@functools.cache
def _described(form: Any) -> tuple[Any, str]:
    """Its type, and its layout as `struct` writes that."""
    kind, first, second = form
    if kind is np.ndarray:
        return PackedArray(_entry(first), second, first.itemsize), "q" * (1 + second)
    if kind is not tuple:
        return _SCALARS.get(kind, types.none), _CODES[kind] if kind is not type(None) else ""
    members, layout = [], ""
    for member, own in map(_described, second):
        members.append((struct.calcsize(layout), member))
        layout += own
    if first:
        return Struct(dict(zip(first, members, strict=True))), layout
    return types.Tuple([member for _, member in members]), layout


def _entry(dtype: np.dtype[Any]) -> Any:
    if not dtype.fields:
        return from_dtype(dtype)
    label, members = " ".join(dtype.fields), {}
    for name, (own, offset, *_) in dtype.fields.items():
        number = from_dtype(own.base)
        members[name] = offset, Vector(number, own.base.itemsize, label) if own.shape else number
    return Struct(members, label)


# What numba must know of these types.

for _kind in (Struct, PackedArray, Vector):
    extending.register_model(_kind)(extending.models.OpaqueModel)


@extending.unbox(_Address)  # type: ignore[untyped-decorator]
def _unbox(kind: Any, value: Any, unboxing: Any) -> Any:
    address = unboxing.pyapi.object_getattr_string(value, "address")
    pointer = unboxing.pyapi.long_as_voidptr(address)
    unboxing.pyapi.decref(address)
    return extending.NativeValue(pointer)


@templates.infer_getattr
class _Members(templates.AttributeTemplate):  # type: ignore[misc]
    key = _Address

    def generic_resolve(self, kind: Any, name: str) -> Any:
        if isinstance(kind, PackedArray) and name == "shape":
            return types.UniTuple(types.int64, kind.ndim)
        return kind.type_of(name) if isinstance(kind, Struct) else None


class _Indexing(templates.AbstractTemplate):  # type: ignore[misc]
    def generic(self, arguments: Any, named: Any) -> Any:
        kind, *rest = map(types.unliteral, arguments)
        if not isinstance(kind, PackedArray | Vector):
            return None
        if not rest:
            return types.int64(kind) if isinstance(kind, PackedArray) else None
        indices = rest[0] if isinstance(rest[0], types.BaseTuple) else rest[:1]
        if len(indices) != kind.ndim or not all(isinstance(i, types.Integer) for i in indices):
            return None
        return types.none(kind, rest[0], kind.entry) if rest[1:] else kind.entry(kind, rest[0])


for _function in (len, operator.getitem, operator.setitem):
    templates.infer_global(_function)(type("Indexing", (_Indexing,), {}))


def _moved(builder: Any, pointer: Any, offset: int) -> Any:
    return builder.gep(pointer, [_INTEGER(offset)], inbounds=True) if offset else pointer


def _mark(builder: Any, access: Any, label: str) -> None:
    """Tells LLVM that accesses with different labels never meet. With none, nothing changes it."""
    node = builder.module.add_metadata
    if label:
        own = node([label, node(["mlmcore"]), _INTEGER(0)])
        access.set_metadata("tbaa", node([own, own, _INTEGER(0)]))
    else:
        access.set_metadata("invariant.load", node([]))


def _load(context: Any, builder: Any, kind: Any, pointer: Any, label: str = "") -> Any:
    if isinstance(kind, _Address):
        return pointer
    if isinstance(kind, types.BaseTuple):
        places = (_moved(builder, pointer, WORD * i) for i in range(len(kind)))
        numbers = [_load(context, builder, *pair) for pair in zip(kind, places, strict=True)]
        return context.make_tuple(builder, kind, numbers)
    model = context.data_model_manager[kind]
    found = builder.load(builder.bitcast(pointer, model.get_data_type().as_pointer()))
    _mark(builder, found, label)
    return model.from_data(builder, found)


def _store(context: Any, builder: Any, kind: Any, pointer: Any, label: str, value: Any) -> None:
    value = context.data_model_manager[kind].as_data(builder, value)
    _mark(builder, builder.store(value, builder.bitcast(pointer, value.type.as_pointer())), label)


def _word(context: Any, builder: Any, table: Any, index: int, kind: Any = types.int64) -> Any:
    return _load(context, builder, kind, _moved(builder, table, WORD * index))


@extending.lower_getattr_generic(_Address)  # type: ignore[untyped-decorator]
def _member(context: Any, builder: Any, kind: Any, pointer: Any, name: str) -> Any:
    if isinstance(kind, PackedArray):
        return _word(context, builder, pointer, 1, types.UniTuple(types.int64, kind.ndim))
    offset, member = kind.members[name]
    return _load(context, builder, member, _moved(builder, pointer, offset), kind.label)


@extending.lower_setattr_generic(Struct)  # type: ignore[untyped-decorator]
def _set_member(context: Any, builder: Any, signature: Any, arguments: Any, name: str) -> None:
    (kind, given), (pointer, value) = signature.args, arguments
    offset, member = kind.members[name]
    value = context.cast(builder, value, given, member)
    _store(context, builder, member, _moved(builder, pointer, offset), kind.label, value)


def _place(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    (kind, index_type, *_), (pointer, index, *_) = signature.args, arguments
    several = isinstance(index_type, types.BaseTuple)
    pairs = zip(cgutils.unpack_tuple(builder, index), index_type, strict=True) if several else None
    flat, *rest = (context.cast(builder, *p, types.int64) for p in pairs or [(index, index_type)])
    for axis, each in enumerate(rest, 1):
        flat = builder.add(builder.mul(flat, _word(context, builder, pointer, 1 + axis)), each)
    if isinstance(kind, PackedArray):
        pointer = _word(context, builder, pointer, 0, types.voidptr)
    entries = builder.bitcast(pointer, ir.ArrayType(_BYTE, kind.size).as_pointer())
    return builder.bitcast(builder.gep(entries, [flat], inbounds=True), pointer.type)


@extending.lower_builtin(len, PackedArray)  # type: ignore[untyped-decorator]
def _length(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return _word(context, builder, arguments[0], 1)


@extending.lower_builtin(operator.getitem, _Address, types.Any)  # type: ignore[untyped-decorator]
def _entry_at(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    kind, place = signature.args[0], _place(context, builder, signature, arguments)
    return _load(context, builder, kind.entry, place, kind.label)


@extending.lower_builtin(operator.setitem, _Address, types.Any, types.Any)  # type: ignore[untyped-decorator]
def _set_entry(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    kind, place = signature.args[0], _place(context, builder, signature, arguments)
    _store(context, builder, kind.entry, place, kind.label, arguments[2])
    return context.get_dummy_value()
