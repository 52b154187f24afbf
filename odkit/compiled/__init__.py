"""Decorators for compiled code."""

import contextlib
import functools
import inspect
import logging
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import codegen, compiler, event
from numba.core.registry import cpu_target
from numba.core.typing.templates import AbstractTemplate, fold_arguments, infer_global, signature
from numba.extending import lower_builtin
from numpy.typing import NDArray

from odkit.compiled.cache import SourceCache
from odkit.errors import InputError

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
Flags = NDArray[np.bool_]

_Function = TypeVar("_Function", bound=Callable[..., Any])

if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
    raise InputError("odkit cannot run without numba's compiler; unset this variable", place="NUMBA_DISABLE_JIT")


class _Announcer(event.Listener):
    """Logs each of odkit's functions that is not found in the cache, as its compilation starts and ends."""

    def on_start(self, happened: Any) -> None:
        self._log("compiling %s", happened, logging.INFO)

    def on_end(self, happened: Any) -> None:
        self._log("compiled %s", happened, logging.DEBUG)

    def _log(self, message: str, happened: Any, level: int) -> None:
        function = happened.data["dispatcher"].py_func
        if str(function.__module__).startswith("odkit."):
            logging.getLogger(__name__).log(level, message, f"{function.__module__}.{function.__name__}")


event.register("numba:compile", _Announcer())


def cached(function: Callable[..., Any], **options: Any) -> Any:
    """A dispatcher whose code is kept on disk until the function's module, or one that it imports, changes."""
    options["no_cfunc_wrapper"] = True
    compiled: Any = numba.njit(error_model="numpy", **options)(function)
    with contextlib.suppress(RuntimeError):  # with no writable folder anywhere, each process compiles for itself
        compiled._cache = SourceCache(function)
    return compiled


def kernel(function: _Function) -> _Function:
    """Compile a function that Python calls. It is cached on disk, and releases the GIL."""
    return cast(_Function, cached(function, nogil=True))


def bare_kernel(function: _Function) -> _Function:
    """A kernel that only fills the arrays that it is given. It cannot allocate, and is quicker to compile and call."""
    return cast(_Function, cached(function, nogil=True, _nrt=False))


def resolved(compiled: Any, *arguments: Any) -> Callable[..., Any]:
    """A kernel's code for arguments of just these types, which it never checks again.

    Finding the types of a few named tuples takes numba longer than a short kernel runs.
    """
    return cast(Callable[..., Any], compiled.compile(tuple(map(numba.typeof, arguments))))


def define(function: Callable[..., Any], result_type: Callable[[tuple], Any], lower: Callable[..., Any]) -> None:
    """Let compiled code call a Python function. Constants are typed as variables, so that they compile nothing new."""
    parameters = inspect.signature(function)

    class Template(AbstractTemplate):
        key = function

        def generic(self, args: Any, keywords: Any) -> Any:
            handlers = lambda *given: numba.types.unliteral(given[2]), lambda *left: numba.types.Omitted(left[2]), None
            kinds = fold_arguments(parameters, args, keywords, *handlers)
            return signature(result_type(kinds), *kinds).replace(pysig=parameters)

    infer_global(function, numba.types.Function(Template))
    lower_builtin(function, numba.types.VarArg(numba.types.Any))(lower)


class _Unfinished(codegen.JITCodeLibrary):
    """Code that is only linked into its callers. numba would optimise and assemble it anew at every level of calls."""

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        """Left to the kernel."""

    def _finalize_final_module(self) -> None:
        self._finalized = True


def _linked(function: _Function, inline: bool) -> _Function:
    @functools.cache
    def compiled(kinds: tuple) -> Any:
        flags: Any = compiler.Flags()
        flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = True
        flags.nrt, flags.error_model, flags.forceinline = False, "numpy", inline
        typing, target = cpu_target.typing_context, cpu_target.target_context
        library = _Unfinished(target.codegen(), function.__name__)
        return compiler.compile_extra(typing, target, function, kinds, None, flags, {}, library)

    def lower(context: Any, builder: Any, call: Any, args: Any) -> Any:
        result = compiled(call.args)
        context.add_linking_libs([result.library])
        value = context.call_internal(builder, result.fndesc, result.signature, args)
        if context.enable_nrt:  # it counted no reference to an array that it hands back
            context.nrt.incref(builder, call.return_type, value)
        return value

    define(function, lambda kinds: compiled(kinds).signature.return_type, lower)
    return function


def routine(function: _Function) -> _Function:
    """Compile a function that only compiled code calls. It cannot allocate, and counts no references."""
    return _linked(function, inline=False)


def formula(function: _Function) -> _Function:
    """Mark a small function that runs as it stands on numpy arrays, and is inlined into compiled callers."""
    return _linked(function, inline=True)
