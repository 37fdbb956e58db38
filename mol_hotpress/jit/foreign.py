"""What a kernel needs to call machine code by its address, and to read what that returns."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

_WORD, _INT = ir.IntType(64), ir.IntType(32)


def _calling(returned: ir.IntType) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address, arguments = values
        words = [builder.extract_value(arguments, i) for i in range(len(signature.args[1]))]
        kind = ir.FunctionType(returned, [_WORD] * len(words))
        found = builder.call(builder.inttoptr(address, kind.as_pointer()), words)
        return builder.sext(found, _WORD)

    return intrinsic(lambda _, address, arguments: (types.int64(address, arguments), generate))


#: Each takes a C function's address and a tuple of whole numbers or addresses. The first is for a
#: function that returns an ``int``, and the second for one that returns a pointer.
call_for_status, call_for_address = _calling(_INT), _calling(_WORD)


@intrinsic
def pass_on_exception(typing_context: Any, is_raised: Any) -> Any:
    """Leave the kernel, if told to, with the Python exception that is already set."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        with builder.if_then(values[0], likely=False):
            context.call_conv.return_exc(builder)
        return context.get_dummy_value()

    return types.none(types.boolean), generate


def _viewing(kind: Any) -> Any:
    vector = types.Array(kind, 1, "C")

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        (address, count), view = values, context.make_array(vector)(context, builder)
        data = builder.inttoptr(address, context.get_data_type(kind).as_pointer())
        context.populate_array(
            view, data=data, shape=[count], strides=[_WORD(8)], itemsize=8, meminfo=None
        )
        return view._getvalue()

    return intrinsic(lambda _, address, count: (vector(types.int64, types.int64), generate))


#: Each takes an address and a count, and returns a view: of floats, or of numbers and addresses.
floats_at, words_at = _viewing(types.float64), _viewing(types.int64)
