"""Processor instructions that numba does not use by itself, for kernels to call. None checks its bounds.

numba vectorises only long loops, and an observation consists of short runs. These are written in LLVM's general
terms, which it lowers to whatever the processor has. As with a formula, a kernel's cache misses a change here.
"""

from collections.abc import Callable
from typing import Any, cast

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

BLOCK = 8
"""The number of values that `copy_block` moves, which as float64 fill a cache line."""

_INT32 = ir.IntType(32)


def _instruction(definition: Callable[..., Any]) -> Callable[..., None]:
    """The definition takes the arguments' types, and returns a signature and its generator, or None to refuse them."""
    return cast(Callable[..., None], intrinsic(definition))


@_instruction
def store_products(_: Any, target: Any, start: Any, values: Any, factors: Any, keep: Any) -> Any:
    """``target[start + k] = values[k] * factors[k] if keep else 0.0``, for two tuples of float64."""
    if not (_is_run(target) and list(values) == list(factors) == [types.float64] * len(values)):
        return None

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        array, index, first, second, flag = arguments
        vectors = [_vector(builder, cgutils.unpack_tuple(builder, lanes)) for lanes in (first, second)]
        products = _narrowed(builder, builder.fmul(*vectors), target)
        # A mask of all ones or none, because LLVM would make a branch of a choice between two vectors.
        mask = _vector(builder, [builder.sext(flag, ir.IntType(target.dtype.bitwidth))] * len(values))
        kept = builder.and_(builder.bitcast(products, mask.type), mask)
        builder.store(kept, _address(context, builder, target, array, index, kept.type), align=1)

    return types.none(target, types.intp, values, factors, types.boolean), generate


@_instruction
def copy_block(_: Any, target: Any, start: Any, source: Any, source_start: Any, factor: Any) -> Any:
    """``target[start + k] = source[source_start + k] * factor`` for k below `BLOCK`, from an array of float64."""
    if not (_is_run(target) and _is_run(source) and source.dtype == types.float64):
        return None

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        array, index, source_array, source_index, scalar = arguments
        factors = _vector(builder, [scalar] * BLOCK)
        values = builder.load(_address(context, builder, source, source_array, source_index, factors.type), align=1)
        products = _narrowed(builder, builder.fmul(values, factors), target)
        builder.store(products, _address(context, builder, target, array, index, products.type), align=1)

    return types.none(target, types.intp, source, types.intp, types.float64), generate


@_instruction
def prefetch(_: Any, source: Any, position: Any) -> Any:
    """Start to bring ``source[position]`` into the cache. It reads nothing, so any position is safe."""
    if not (isinstance(source, types.Array) and source.ndim == 1 and source.layout == "C"):
        return None

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        array, index = arguments
        address = _address(context, builder, source, array, index, ir.IntType(8))
        declaration = ir.FunctionType(ir.VoidType(), [address.type, _INT32, _INT32, _INT32])
        function = cgutils.get_or_insert_function(builder.module, declaration, "llvm.prefetch.p0")
        builder.call(function, [address, _INT32(0), _INT32(3), _INT32(1)])  # to read, into every cache level, as data

    return types.none(source, types.intp), generate


def _is_run(array: Any) -> bool:
    """Whether a type is that of floats which follow one another in memory."""
    is_row = isinstance(array, types.Array) and array.ndim == 1 and array.layout == "C"
    return is_row and array.dtype in types.real_domain


def _vector(builder: Any, lanes: Any) -> Any:
    vector = ir.VectorType(lanes[0].type, len(lanes))(None)
    for index, lane in enumerate(lanes):
        vector = builder.insert_element(vector, lane, _INT32(index))
    return vector


def _narrowed(builder: Any, vector: Any, array_type: Any) -> Any:
    """A vector of float64 in the precision of an array."""
    if array_type.dtype == types.float64:
        return vector
    return builder.fptrunc(vector, ir.VectorType(ir.FloatType(), vector.type.count))


def _address(context: Any, builder: Any, array_type: Any, array: Any, index: Any, pointee: Any) -> Any:
    first = context.make_array(array_type)(context, builder, array).data
    return builder.bitcast(builder.gep(first, [index]), pointee.as_pointer())
