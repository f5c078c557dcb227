"""From a Python function to machine code that stands alone, and from that to an address.

Left to itself, Numba optimises every function that is called and makes machine code of it, and then does both again
inside each caller. Here a kernel is only translated. All the rest happens once, to the routine that it ends up in.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from llvmlite import binding, ir
from numba.core import compiler, types
from numba.core.codegen import JITCodeLibrary
from numba.core.registry import cpu_target

from biofilm_abm.compiled.options import OPTIONS

_INTERLEAVED = 2  # vectors in one turn of a loop


class Code(NamedTuple):
    symbol: bytes
    machine_code: bytes
    shared_bitcode: bytes


def _keep_loops_short(module: ir.Module) -> None:
    """Our loops wait for memory, so unrolling them further only takes time to compile."""
    hints = [
        module.add_metadata(["llvm.loop.unroll.disable"]),
        module.add_metadata(["llvm.loop.interleave.count", ir.IntType(32)(_INTERLEAVED)]),
    ]
    for function in module.functions:
        passed = set()
        for block in function.blocks:
            passed.add(block)
            if isinstance(block.terminator, ir.Branch) and block.terminator.operands[0] in passed:
                loop = ir.MDValue(module, [], str(len(module.metadata)))
                loop.operands = (loop, *hints)  # LLVM knows a loop by a node that names itself
                block.terminator.set_metadata("llvm.loop", loop)


class _Library(JITCodeLibrary):
    def add_ir_module(self, module: ir.Module) -> None:
        _keep_loops_short(module)
        super().add_ir_module(module)

    def _optimize_functions(self, module: binding.ModuleRef) -> None:
        module.data_layout = self._codegen._data_layout


class _Part(_Library):
    """A kernel, as it is linked into its callers."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class _Whole(_Library):
    """A routine, which keeps its kernels to itself.

    Otherwise a call goes to whichever copy of a kernel the process met first. Copies may add up in different
    orders, so the run that compiles would differ in its last bits from those that load the cache.
    """

    def _optimize_final_module(self) -> None:
        super()._optimize_final_module()
        for function in self._final_module.functions:
            if not function.is_declaration and function.linkage.name == "linkonce_odr":
                function.linkage = "internal"


def _compile(
    function: Callable[..., Any],
    arguments: Sequence[types.Type],
    returned: types.Type | None,
    options: dict[str, Any],
    library: JITCodeLibrary,
) -> compiler.CompileResult:
    flags = cpu_target.options.parse_as_flags(compiler.Flags(), options)
    flags.no_cpython_wrapper = flags.no_cfunc_wrapper = flags.no_compile = True
    flags.enable_pyobject = False
    contexts = cpu_target.typing_context, cpu_target.target_context
    return compiler.compile_extra(*contexts, function, arguments, returned, flags, {}, library)


def translate_part(
    function: Callable[..., Any], arguments: Sequence[types.Type], options: dict[str, Any]
) -> compiler.CompileResult:
    library = _Part(cpu_target.target_context.codegen(), function.__name__)
    return _compile(function, arguments, None, options, library)


def translate(function: Callable[..., None], arguments: Sequence[types.Type]) -> Code:
    """Call this, and `link`, with Numba's compiler lock."""
    library = _Whole(cpu_target.target_context.codegen(), function.__name__)
    library.enable_object_caching()
    result = _compile(function, arguments, types.void, OPTIONS, library)
    return Code(result.fndesc.llvm_func_name.encode(), *library.serialize_using_object_code()[2])


def link(code: Code) -> tuple[int, Any]:
    """The address of the code, which is valid while the second value is kept."""
    context, symbol = cpu_target.target_context, code.symbol.decode()
    context.refresh()  # which makes the C library's functions known
    library = context.codegen().unserialize_library(
        (symbol, "object", (code.machine_code, code.shared_bitcode))
    )
    return library.get_pointer_to_function(symbol), library
