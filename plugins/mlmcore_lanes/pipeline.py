"""numba's compiler, less the work that our kernels do not need.

numba optimises each helper and makes machine code of it, and then does both again in each caller.
Here a helper stays LLVM's bitcode until its kernel is whole.
"""

import functools
import gc
import logging
from typing import Any

from llvmlite.binding import Linkage
from numba.core import codegen, compiler, ir, ir_utils, types
from numba.core.compiler_machinery import FunctionPass, register_pass
from numba.core.untyped_passes import IRProcessing

from mlmcore_lanes.structs import Struct


@register_pass(mutates_CFG=False, analysis_only=False)
class _FoldParts(FunctionPass):  # type: ignore[misc]
    """A member of an argument that is None becomes `False`, and numba then drops its branches."""

    _name = "mlmcore_fold_parts"

    def __init__(self) -> None:
        super().__init__()

    def run_pass(self, state: Any) -> bool:
        code = state.func_ir

        def type_of(value: Any) -> Any:
            if isinstance(value, ir.Arg):
                return state.args[value.index]
            if not (isinstance(value, ir.Expr) and value.op == "getattr"):
                return None
            owner = type_of(ir_utils.guard(ir_utils.get_definition, code, value.value))
            return owner.type_of(value.attr) if isinstance(owner, Struct) else None

        for block in code.blocks.values():
            for line in block.find_insts(ir.Assign):
                if isinstance(line.value, ir.Expr) and type_of(line.value) == types.none:
                    line.value = ir.Const(False, line.loc)
        code._definitions = ir_utils.build_definitions(code.blocks)
        return True


class _Bitcode(codegen.JITCodeLibrary):  # type: ignore[misc]
    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class _Whole(codegen.JITCodeLibrary):  # type: ignore[misc]
    def _optimize_final_module(self) -> None:
        """Helpers become private. Their names may be those of others in a later process."""
        for function in self._final_module.functions:
            if function.linkage == Linkage.linkonce_odr:
                function.linkage = Linkage.internal
        if self.counts_references:
            super()._optimize_final_module()
        else:
            manager, builder = self._codegen._module_pass_manager()
            manager.run(self._final_module, builder)


class _Compiler(compiler.Compiler):  # type: ignore[misc]
    def define_pipelines(self) -> list[Any]:
        [manager] = super().define_pipelines()
        manager.add_pass_after(_FoldParts, IRProcessing)
        manager.finalize()
        return [manager]


class Kernel(_Compiler):
    def compile_extra(self, function: Any) -> Any:
        _announce()
        state = self.state
        state.library = _Whole(state.targetctx.codegen(), function.__qualname__)
        state.library.counts_references = state.flags.nrt
        state.library.enable_object_caching()
        collects = gc.isenabled()
        gc.disable()  # It would take a tenth of the time, and find little.
        try:
            return super().compile_extra(function)
        finally:
            if collects:
                gc.enable()


@functools.cache
def _announce() -> None:
    logging.getLogger("mlmcore").warning(
        "Compiling code for this run, which takes some seconds. Most of it is kept for later runs."
    )


class Helper(_Compiler):
    """Only compiled code can call it."""

    def compile_extra(self, function: Any) -> Any:
        state = self.state
        state.library = _Bitcode(state.targetctx.codegen(), function.__qualname__)
        state.flags.no_compile = True
        result = super().compile_extra(function)
        # numba knows a function by its entry point, which must be a builtin of its own.
        result = result._replace(entry_point={}.update)
        state.targetctx.insert_user_function(result.entry_point, result.fndesc, [state.library])
        return result
