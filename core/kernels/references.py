"""Named tuples that kernels pass by their address.

numba passes a tuple as all its fields, and an array as seven numbers or more. With a few tuples of arrays, every call
has hundreds of arguments, and most of the time of compiling goes on them.
"""

import hashlib
from typing import Any, TypeVar

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils, imputils
from numba.core.registry import cpu_target
from numba.core.typing.templates import AttributeTemplate

Record = TypeVar("Record", bound=type)


def by_reference(record: Record) -> Record:
    """For a `NamedTuple` that Python makes. Kernels may read its fields by name and pass it on, and no more."""
    as_tuple = extending.typeof_impl.dispatch(tuple)
    extending.typeof_impl.register(record)(lambda value, context: _Reference(as_tuple(value, context)))
    return record


class _Reference(types.Type):  # type: ignore[misc]
    def __init__(self, record: Any) -> None:
        super().__init__(f"Reference({record})")
        self.record = record

    @property
    def key(self) -> Any:
        return self.record

    @property
    def mangling_args(self) -> tuple[str, tuple[()]]:
        """A short name for it in the machine code."""
        return "record" + hashlib.sha256(self.name.encode()).hexdigest()[:16], ()


@extending.register_model(_Reference)
class _Address(extending.models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: Any) -> None:
        self.fields = ir.LiteralStructType([manager[field].get_value_type() for field in kind.record])
        super().__init__(manager, kind, self.fields.as_pointer())

    def from_argument(self, builder: Any, value: Any) -> Any:
        """Promise that the fields are all there and do not change, so that a loop need read each only once."""
        if isinstance(value, ir.Argument):
            value.add_attribute("noalias")
            value.attributes.dereferenceable = self.fields.get_abi_size(cpu_target.target_context.target_data)
        return value


@extending.infer_getattr
class _Fields(AttributeTemplate):  # type: ignore[misc]
    key = _Reference

    def generic_resolve(self, kind: Any, name: str) -> Any:
        return dict(zip(kind.record.fields, kind.record, strict=True)).get(name)


@extending.lower_getattr_generic(_Reference)  # type: ignore[untyped-decorator]
def _read_field(context: Any, builder: Any, kind: Any, address: Any, name: str) -> Any:
    place = kind.record.fields.index(name)
    value = builder.load(cgutils.gep_inbounds(builder, address, 0, place))
    return imputils.impl_ret_borrowed(context, builder, kind.record[place], value)


@extending.unbox(_Reference)  # type: ignore[untyped-decorator]
def _from_python(kind: Any, record: Any, call: Any) -> Any:
    """The fields lie on the stack for the length of the call. The Python tuple keeps their arrays alive."""
    builder, failed = call.builder, cgutils.false_bit
    address = cgutils.alloca_once(builder, call.context.data_model_manager[kind].fields)
    uncounted = call.context.subtarget(enable_nrt=False).get_python_api(builder)
    for place, field in enumerate(kind.record):
        native = uncounted.to_native_value(field, call.pyapi.tuple_getitem(record, place))
        builder.store(native.value, cgutils.gep_inbounds(builder, address, 0, place))
        failed = builder.or_(failed, native.is_error)
    return extending.NativeValue(address, is_error=failed)
