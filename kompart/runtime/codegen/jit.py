"""Turns LLVM functions into callable machine code for this processor."""

from __future__ import annotations

import ctypes
import threading
from collections.abc import Callable
from functools import cache, lru_cache
from typing import Any

from llvmlite import binding, ir

from kompart.runtime.codegen.values import INTEGER

_LOCK = threading.Lock()
_WORTH_VECTORISING = 100
_REMEMBERED = 64


def new_module() -> Any:
    return ir.Module()


@cache
def _host() -> tuple[Any, str, str]:
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    try:
        features = binding.get_host_cpu_features().flatten()
    except RuntimeError:
        features = ""
    return binding.Target.from_triple(binding.get_process_triple()), binding.get_host_cpu_name(), features


def host_lanes() -> int:
    """Two of the processor's vectors, so that one's arithmetic fills the other's waits."""
    return 8 if "+avx" in _host()[2] else 4


def effort_for(size: int) -> int:
    """For code in one lane, on a state of this size."""
    return 2 if size > _WORTH_VECTORISING else 1


def _machine(effort: int) -> Any:
    target, processor, features = _host()
    return target.create_target_machine(cpu=processor, features=features, opt=effort, jit=True)


@lru_cache(maxsize=_REMEMBERED)
def _engine(text: str, effort: int) -> Any:
    """The code holds no values and no names, so a file that is read again with others needs no new code."""
    machine, parsed = _machine(effort), binding.parse_assembly(text)
    tuning = binding.create_pipeline_tuning_options(speed_level=effort)
    tuning.slp_vectorization = effort > 1
    passes = binding.create_pass_builder(machine, tuning)
    passes.getModulePassManager().run(parsed, passes)
    engine = binding.create_mcjit_compiler(parsed, machine)
    engine.finalize_object()
    return engine


class MachineCode:
    """A module's code, which lives for as long as any of its functions does."""

    def __init__(self, module: Any, effort: int = 1) -> None:
        """An `effort` of 2 vectorises loops, and takes half as long again to compile."""
        self._module = module
        with _LOCK:
            machine = _machine(effort)
            module.triple, module.data_layout = machine.triple, str(machine.target_data)
            self._engine = _engine(str(module), effort)

    def address(self, name: str) -> int:
        return int(self._engine.get_function_address(name))

    def function(self, name: str) -> Callable[..., None]:
        """It takes buffers as addresses, and runs without Python's global lock."""
        arguments = self._module.globals[name].args
        types = [ctypes.c_int64 if argument.type == INTEGER else ctypes.c_void_p for argument in arguments]
        function: Any = ctypes.CFUNCTYPE(None, *types)(self.address(name))
        function.engine = self._engine
        return function  # type: ignore[no-any-return]
