"""Every use of numba's and llvmlite's private names.

A new release of either may change these without notice. ``tests/compiled/test_internals.py`` fails if one stops
working, or if another module uses one. Elsewhere, numba's ``context`` is only handed on to the functions here.
"""

import contextlib
import inspect
import pickle
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numba
from llvmlite import ir
from numba import types
from numba.core import cgutils, codegen, compiler, event
from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.core.registry import cpu_target
from numba.core.runtime import rtsys
from numba.core.typing.templates import AbstractTemplate, fold_arguments, infer_global, signature
from numba.extending import lower_builtin, lower_cast, models, overload, register_model
from numba.np.arrayobj import populate_array
from numba.np.random.distributions import ki_double, random_standard_normal, wi_double
from numba.np.random.generator_core import next_double, next_uint64

from odkit.compiled.cache import is_whole, source_digest, with_checksum

_FLOAT_BYTES = 8


# Functions that are compiled on their own.


class _BareLibrary(codegen.JITCodeLibrary):
    """Code that counts no references. numba would optimise it three times over, so as to prune those counts."""

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        manager = self._codegen._module_pass_manager()
        if isinstance(manager, tuple):
            passes, builder = manager
            passes.run(self._final_module, builder)
        else:  # an older numba has LLVM's legacy pass manager, which needs no builder
            manager.run(self._final_module)


class _BareCompiler(compiler.Compiler):
    """numba's own compiler, writing into a ``_BareLibrary``."""

    def compile_extra(self, func: Any) -> Any:
        self.state.library = _BareLibrary(self.state.targetctx.codegen(), func.__qualname__)
        self.state.library.enable_object_caching()
        return super().compile_extra(func)


def jit(function: Callable[..., Any], *, allocates: bool = True, from_python: bool = True, nogil: bool = False) -> Any:
    """Make a numba dispatcher that divides by zero as numpy does, without the parts that it will not need.

    Code that never ``allocates`` counts no references. Code that is not called ``from_python`` needs no wrapper.
    """
    options: dict[str, Any] = {"error_model": "numpy", "nogil": nogil, "no_cfunc_wrapper": True}
    if not allocates:
        options["_nrt"] = False
        options["pipeline_class"] = _BareCompiler
    if not from_python:
        options["no_cpython_wrapper"] = True
    return numba.njit(**options)(function)


def entry_point(dispatcher: Any, arguments: Sequence[Any]) -> Callable[..., Any]:
    """Give a dispatcher's code for the types of these arguments. It does not check them again."""
    return dispatcher.compile(tuple(numba.typeof(argument) for argument in arguments))


def machine_address(dispatcher: Any, prototype: Any) -> int:
    """Compile a function for one signature, and give the address of its code in this process."""
    dispatcher.compile(prototype)
    result = dispatcher.overloads[prototype.args]
    return int(result.library.get_pointer_to_function(result.fndesc.llvm_func_name))


def call_address(context: Any, builder: Any, address: Any, prototype: Any, arguments: Sequence[Any]) -> Any:
    """Write a call to a ``machine_address``. An exception that it raises is passed on."""
    convention = context.call_conv
    function_type = convention.get_function_type(prototype.return_type, prototype.args)
    function = builder.inttoptr(address, function_type.as_pointer())
    status, result = convention.call_function(builder, function, prototype.return_type, prototype.args, arguments)
    with cgutils.if_unlikely(builder, status.is_error):
        convention.return_status_propagate(builder, status)
    return result


def watch_compilation(started: Callable[[Any], None], ended: Callable[[Any], None]) -> None:
    """Have these called with each Python function that a dispatcher does not find in its cache."""

    class Listener(event.Listener):
        def on_start(self, happened: Any) -> None:
            started(happened.data["dispatcher"].py_func)

        def on_end(self, happened: Any) -> None:
            ended(happened.data["dispatcher"].py_func)

    event.register("numba:compile", Listener())


# The cache on disk.


class _CheckedFiles(IndexDataCacheFile):
    """numba's index and data files. Each entry says what it was compiled from, and ends with a checksum.

    Damaged machine code could otherwise load, and give wrong numbers. So could a stale entry that a new index points
    to, if a process was killed between writing the two.
    """

    def save(self, key: Any, data: Any) -> None:
        with contextlib.suppress(OSError):  # on a full disk, the next process compiles for itself
            super().save(key, (self._source_stamp, key, data))

    def load(self, key: Any) -> Any:
        entry = super().load(key)
        if entry is None:
            return None
        stamp, saved_key, data = entry
        return data if stamp == self._source_stamp and saved_key == key else None

    def _dump(self, obj: Any) -> bytes:
        return with_checksum(super()._dump(obj))  # pickle ignores what follows its own end

    def _load_index(self) -> dict[Any, str]:
        try:
            with Path(self._index_path).open("rb") as file:
                pickle.load(file)  # numba's version
                whole = is_whole(file.read())
            return super()._load_index() if whole else {}
        except Exception:  # pickle raises errors of any class on damaged input
            return {}

    def _load_data(self, name: str) -> Any:
        content = Path(self._data_path(name)).read_bytes()
        return pickle.loads(content) if is_whole(content) else None


class _SourceCache(FunctionCache):
    """The cache of one function, which holds until its module, or any odkit module that this imports, changes."""

    def __init__(self, function: Any) -> None:
        super().__init__(function)
        stamp = source_digest(Path(function.__code__.co_filename))
        self._cache_file = _CheckedFiles(self._cache_path, self._impl.filename_base, stamp)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        """Load the code for one signature. numba's own method first imports its whole compiler, which is slow."""
        rtsys.initialize(target_context)
        with self._guard_against_spurious_io_errors():
            return self._load_overload(sig, target_context)


def keep_on_disk(dispatcher: Any) -> None:
    """Give a dispatcher odkit's cache in place of numba's, which would miss a change in another file."""
    with contextlib.suppress(RuntimeError):  # with no writable folder anywhere, each process compiles for itself
        dispatcher._cache = _SourceCache(dispatcher.py_func)


# Functions that are only linked into their callers.


class _UnfinishedLibrary(_BareLibrary):
    """Code that is only linked into its callers. numba would optimise and assemble it anew at every level of calls."""

    def _optimize_final_module(self) -> None:
        """Leave the optimisation to the kernel."""

    def _finalize_final_module(self) -> None:
        self._finalized = True


def _linking_flags(inline: bool) -> Any:
    flags: Any = compiler.Flags()
    flags.no_compile = True
    flags.no_cpython_wrapper = True
    flags.no_cfunc_wrapper = True
    flags.nrt = False
    flags.error_model = "numpy"
    flags.forceinline = inline
    return flags


class LinkedCode:
    """A function's instructions for one list of argument types. It cannot allocate, and counts no references."""

    def __init__(self, function: Callable[..., Any], kinds: tuple[Any, ...], inline: bool) -> None:
        target = cpu_target.target_context
        library = _UnfinishedLibrary(target.codegen(), function.__name__)
        flags = _linking_flags(inline)
        self._result = compiler.compile_extra(
            cpu_target.typing_context, target, function, kinds, None, flags, {}, library
        )
        self.result_type = self._result.signature.return_type

    def call(self, context: Any, builder: Any, arguments: Sequence[Any]) -> Any:
        """Write a call to it, and link it into the caller."""
        context.add_linking_libs([self._result.library])
        value = context.call_internal(builder, self._result.fndesc, self._result.signature, arguments)
        if context.enable_nrt:  # it counted no reference to an array that it hands back
            context.nrt.incref(builder, self.result_type, value)
        return value


def define(function: Callable[..., Any], result_type: Callable[[tuple], Any], lower: Callable[..., Any]) -> None:
    """Let compiled code call a Python function. Constants are typed as variables, so that they compile nothing new.

    ``result_type`` is given the arguments' types. ``lower(context, builder, signature, values)`` writes the call.
    """
    parameters = inspect.signature(function)

    def given(index: int, parameter: Any, kind: Any) -> Any:
        return types.unliteral(kind)

    def omitted(index: int, parameter: Any, default: Any) -> Any:
        return types.Omitted(default)

    class Template(AbstractTemplate):
        key = function

        def generic(self, args: Any, keywords: Any) -> Any:
            kinds = fold_arguments(parameters, args, keywords, given, omitted, None)
            return signature(result_type(kinds), *kinds).replace(pysig=parameters)

    infer_global(function, types.Function(Template))
    lower_builtin(function, types.VarArg(types.Any))(lower)


def extend_typing(function: Callable[..., Any], result_type: Callable[[tuple], Any]) -> None:
    """Let a function or operator take further types. ``result_type`` gives None for those that it leaves alone."""

    class Template(AbstractTemplate):
        key = function

        def generic(self, args: Any, keywords: Any) -> Any:
            result = result_type(args)
            return None if result is None else signature(result, *args)

    infer_global(function, types.Function(Template))


# Values and instructions.


def draft_function(kinds: Sequence[Any]) -> tuple[Any, Any, Sequence[Any]]:
    """Open a function that will never run, with arguments of these types. Gives a context, its builder, and them."""
    context = cpu_target.target_context
    prototype = ir.FunctionType(ir.VoidType(), [context.get_value_type(kind) for kind in kinds])
    draft = ir.Function(ir.Module(), prototype, "draft")
    return context, ir.IRBuilder(draft.append_basic_block()), draft.args


def cast_value(context: Any, builder: Any, value: Any, kind: Any, new_kind: Any) -> Any:
    return context.cast(builder, value, kind, new_kind)


def none_value(context: Any) -> Any:
    return context.get_dummy_value()


def tuple_value(context: Any, builder: Any, kind: Any, parts: Sequence[Any]) -> Any:
    return context.make_tuple(builder, kind, parts)


@contextlib.contextmanager
def counted_loop(builder: Any, start: Any, stop: Any) -> Iterator[Any]:
    """Write a loop over whole numbers, and give its index."""
    with cgutils.for_range(builder, stop, start=start) as loop:
        yield loop.index


def factors_of(value: Any) -> Sequence[Any]:
    """Give the two factors of a value that is a product of floats, and nothing for any other."""
    is_product = isinstance(value, ir.Instruction) and value.opname == "fmul"
    return value.operands if is_product else ()


def entry_type(pointer: Any) -> Any:
    return pointer.type.pointee


def align_stack(builder: Any, alignment: int) -> None:
    """Align the stack of the function that is being written."""
    attributes = builder.function.attributes
    attributes.alignstack = alignment
    attributes.add("nounwind")  # llvmlite writes the alignment only beside another attribute


# Arrays.


class ArrayParts(NamedTuple):
    """The instructions that give an array's fields. Strides are in bytes."""

    data: Any
    shape: list[Any]
    strides: list[Any]
    itemsize: Any
    size: Any


def array_parts(context: Any, builder: Any, kind: Any, value: Any) -> ArrayParts:
    model = context.data_model_manager[kind]
    return ArrayParts(
        data=model.get(builder, value, "data"),
        shape=cgutils.unpack_tuple(builder, model.get(builder, value, "shape"), kind.ndim),
        strides=cgutils.unpack_tuple(builder, model.get(builder, value, "strides"), kind.ndim),
        itemsize=model.get(builder, value, "itemsize"),
        size=model.get(builder, value, "nitems"),
    )


def entry_address(context: Any, builder: Any, kind: Any, value: Any, indices: Sequence[Any]) -> Any:
    """Write the address of one entry of an array, with no check of the bounds."""
    array = context.make_array(kind)(context, builder, value)
    return cgutils.get_item_pointer(context, builder, kind, array, indices)


def array_view(context: Any, builder: Any, kind: Any, data: Any, shape: list[Any], strides: list[Any]) -> Any:
    """Write an array over memory that it does not keep alive."""
    view = context.make_array(kind)(context, builder)
    itemsize = context.get_abi_sizeof(context.get_data_type(kind.dtype))
    data = builder.bitcast(data, view.data.type)
    populate_array(view, data=data, shape=shape, strides=strides, itemsize=itemsize, meminfo=None)
    return view._getvalue()


def with_rows(context: Any, builder: Any, kind: Any, value: Any, data: Any, count: Any) -> Any:
    """Write a view of an array that starts at ``data``, and has ``count`` entries along its first axis."""
    view = context.make_array(kind)(context, builder, value)
    view.data = data
    view.shape = builder.insert_value(view.shape, count, 0)
    size = count
    for length in cgutils.unpack_tuple(builder, view.shape)[1:]:
        size = builder.mul(size, length)
    view.nitems = size
    return view._getvalue()


class ThinArray(types.Array):
    """A contiguous array that is quick to hand to a function, as its address and its shape. It keeps nothing alive.

    numba's own is passed as five words, and two more for each axis.
    """

    def __init__(self, dtype: Any, ndim: int) -> None:
        super().__init__(dtype, ndim, "C", name=f"thin({dtype}, {ndim}d)", aligned=isinstance(dtype, types.Number))


@register_model(ThinArray)
class _ThinModel(models.ArrayModel):
    """Within a function it is held as any array is."""

    def get_argument_type(self) -> Any:
        pointer = self._dmm[self.get_type("data")].get_value_type()
        return pointer, *[cgutils.intp_t] * self.fe_type.ndim

    def as_argument(self, builder: Any, value: Any) -> Any:
        shape = cgutils.unpack_tuple(builder, self.get(builder, value, "shape"))
        return self.get(builder, value, "data"), *shape

    def from_argument(self, builder: Any, value: Any) -> Any:
        """Work out the other fields from the address and the shape."""
        data, *shape = value
        entry = self._dmm[self.fe_type.dtype].get_value_type()
        floats_in_entry = entry.count if isinstance(entry, ir.VectorType) else 1
        itemsize = cgutils.intp_t(_FLOAT_BYTES * floats_in_entry)
        strides: list[Any] = []
        extent = itemsize
        for length in reversed(shape):
            strides.insert(0, extent)
            extent = builder.mul(extent, length)
        fields = {
            "data": data,
            "itemsize": itemsize,
            "nitems": builder.udiv(extent, itemsize),
            "shape": cgutils.pack_array(builder, shape),
            "strides": cgutils.pack_array(builder, strides),
        }
        array = self.get_value_type()(None)
        for name, field in fields.items():
            array = self.set(builder, array, field, name)
        return array


@lower_cast(ThinArray, types.Array)
def _as_array(context: Any, builder: Any, thin: Any, plain: Any, value: Any) -> Any:
    return value


# Random numbers.

ZIGGURAT_EDGES = ki_double
"""For each layer of numpy's ziggurat, the size of 52 bits under which a draw lies wholly inside it."""
ZIGGURAT_WIDTHS = wi_double
"""For each layer, what turns that size into a standard normal number."""


def normal_sampler(next_word: Callable[[Any], Any]) -> Callable[[Any], float]:
    """Give numba's copy of numpy's ``standard_normal``, for a generator that is an array which ``next_word`` steps."""

    @overload(next_uint64, strict=False)
    def word(bitgen: Any) -> Any:
        return (lambda bitgen: next_word(bitgen)) if isinstance(bitgen, types.Array) else None

    @overload(next_double, strict=False)
    def fraction(bitgen: Any) -> Any:
        return (lambda bitgen: (next_word(bitgen) >> 11) * 2.0**-53) if isinstance(bitgen, types.Array) else None

    return random_standard_normal
