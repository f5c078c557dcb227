"""From a Python function to machine code that stands alone, and from that to an address."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from numba.core import compiler, types
from numba.core.codegen import JITCodeLibrary
from numba.core.registry import cpu_target

from biofilm_abm.compiled.options import OPTIONS


class Code(NamedTuple):
    symbol: bytes
    machine_code: bytes
    shared_bitcode: bytes


class _SealedLibrary(JITCodeLibrary):
    """Keeps its kernels to itself.

    Otherwise a call goes to whichever copy of a kernel the process met first. Copies may add up in different
    orders, so the run that compiles would differ in its last bits from those that load the cache.
    """

    def _optimize_final_module(self) -> None:
        super()._optimize_final_module()
        for function in self._final_module.functions:
            if not function.is_declaration and function.linkage.name == "linkonce_odr":
                function.linkage = "internal"


def translate(function: Callable[..., None], arguments: Sequence[types.Type]) -> Code:
    """Call this, and `link`, with Numba's compiler lock."""
    flags = cpu_target.options.parse_as_flags(compiler.Flags(), OPTIONS)
    flags.no_cpython_wrapper = flags.no_cfunc_wrapper = flags.no_compile = True
    flags.enable_pyobject = False
    contexts = cpu_target.typing_context, cpu_target.target_context
    library = _SealedLibrary(cpu_target.target_context.codegen(), function.__name__)
    library.enable_object_caching()
    result = compiler.compile_extra(*contexts, function, arguments, types.void, flags, {}, library)
    return Code(result.fndesc.llvm_func_name.encode(), *library.serialize_using_object_code()[2])


def link(code: Code) -> tuple[int, Any]:
    """The address of the code, which is valid while the second value is kept."""
    context, symbol = cpu_target.target_context, code.symbol.decode()
    context.refresh()  # which makes the C library's functions known
    library = context.codegen().unserialize_library(
        (symbol, "object", (code.machine_code, code.shared_bitcode))
    )
    return library.get_pointer_to_function(symbol), library
