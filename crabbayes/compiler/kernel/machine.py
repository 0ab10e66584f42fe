"""Machine code for this processor, and the handler through which XLA calls it."""

import ctypes
import re
import struct
import weakref
from functools import cache, partial
from typing import Any

import jax
import llvmlite
from llvmlite import binding as llvm
from scipy.special import cython_special

from crabbayes.compiler.caches import stored
from crabbayes.compiler.kernel.assembly import BUFFERS
from crabbayes.compiler.kernel.elementary import SPECIAL

TARGET = "crabbayes_kernel"
# The first argument of a call is a kernel's address. These follow it, and the rest are results.
_ARGUMENTS = 3
# The type of that section of an ELF object.
_SYMBOL_TABLE = 2


class MachineCode:
    """A compiled module. Its addresses hold for as long as this lives."""

    def __init__(self, assembly: str) -> None:
        llvm.initialize_native_target()
        llvm.initialize_native_asmprinter()
        triple, *processor = host()
        machine = llvm.Target.from_triple(triple).create_target_machine(*processor, opt=1, jit=True)
        key = repr((llvmlite.__version__, llvm.llvm_version_info, triple, processor, assembly))
        code = stored(key, partial(object_code, assembly, machine))
        context = llvm.create_context()
        engine = llvm.create_mcjit_compiler(llvm.parse_assembly("", context), machine)
        # The collector takes a cycle apart in any order, and an engine must go before its context.
        weakref.finalize(self, _close, engine, context).atexit = False
        # The engine would end the process, or leave a call to nowhere.
        if missing := [name for name in imports(code) if not llvm.address_of_symbol(name)]:
            raise LookupError(f"the code calls {missing}, which this process lacks")
        engine.add_object_file(llvm.ObjectFileRef.from_data(code))
        engine.finalize_object()
        self.address = engine.get_global_value_address


def host() -> tuple[str, str, str]:
    """The system, the processor and its features."""
    features = llvm.get_host_cpu_features().flatten()
    return llvm.get_process_triple(), llvm.get_host_cpu_name(), features


def imports(code: bytes) -> list[str]:
    """The symbols that an object needs from outside, if it is ELF, as on Linux and Windows."""
    if not code.startswith(b"\x7fELF\x02\x01"):
        return []
    start, count = struct.unpack_from("<40xQ12xH", code)
    sections = [struct.unpack_from("<4xI16xQQI", code, start + 64 * n) for n in range(count)]
    _, at, size, link = next(section for section in sections if section[0] == _SYMBOL_TABLE)
    names = code[sections[link][1] :]
    return [
        names[name : names.index(0, name)].decode()
        for name, section in struct.iter_unpack("<I2xH16x", code[at : at + size])
        # The engine makes the table of offsets itself.
        if name and not section and not names.startswith(b"_GLOBAL_OFFSET_TABLE_", name)
    ]


def object_code(assembly: str, machine: Any) -> bytes:
    with llvm.create_context() as context, llvm.parse_assembly(assembly, context) as module:
        module.triple, module.data_layout = machine.triple, str(machine.target_data)
        module.verify()
        return machine.emit_object(module)


def _close(engine: Any, context: Any) -> None:
    engine.close()
    context.close()


def _handler() -> str:
    """A handler for version 0.1 of XLA's foreign function interface (`xla/ffi/api/c_api.h`)."""
    # The positions of the fields that are used, in the structures of that header.
    frame_extension, frame_arguments, frame_results = 1, 5, 6
    list_items, buffer_data, extension_kind, extension_metadata = 4, 3, 1, 3
    metadata_version, version_numbers, metadata_traits = 1, 2, 2
    places = [(frame_arguments, n) for n in range(_ARGUMENTS + 1)]
    places += [(frame_results, n) for n in range(len(BUFFERS) - _ARGUMENTS)]
    data = "".join(
        f"""
        %list{n} = getelementptr %Frame, ptr %frame, i32 0, i32 {field}, i32 {list_items}
        %buffers{n} = load ptr, ptr %list{n}
        %item{n} = getelementptr ptr, ptr %buffers{n}, i32 {item}
        %buffer{n} = load ptr, ptr %item{n}
        %field{n} = getelementptr %Buffer, ptr %buffer{n}, i32 0, i32 {buffer_data}
        %data{n} = load ptr, ptr %field{n}"""
        for n, (field, item) in enumerate(places)
    )
    return f"""
    %Buffer = type {{i64, ptr, i32, ptr}}
    %List = type {{i64, ptr, i64, ptr, ptr}}
    %Frame = type {{i64, ptr, ptr, ptr, i32, %List, %List}}
    %Extension = type {{i64, i32, ptr, ptr}}
    %Metadata = type {{i64, {{i64, ptr, [2 x i32]}}, i32}}
    define ptr @handler(ptr %frame) nounwind {{
        %extension.at = getelementptr %Frame, ptr %frame, i32 0, i32 {frame_extension}
        %extension = load ptr, ptr %extension.at
        %plain = icmp eq ptr %extension, null
        br i1 %plain, label %execute, label %extended
    extended:
        %kind.at = getelementptr %Extension, ptr %extension, i32 0, i32 {extension_kind}
        %kind = load i32, ptr %kind.at
        %asks = icmp eq i32 %kind, 1
        br i1 %asks, label %describe, label %execute
    describe:
        %metadata.at = getelementptr %Extension, ptr %extension, i32 0, i32 {extension_metadata}
        %metadata = load ptr, ptr %metadata.at
        %version = getelementptr %Metadata, ptr %metadata, i32 0,
            i32 {metadata_version}, i32 {version_numbers}
        store [2 x i32] [i32 0, i32 1], ptr %version
        %traits = getelementptr %Metadata, ptr %metadata, i32 0, i32 {metadata_traits}
        store i32 0, ptr %traits
        ret ptr null
    execute:{data}
        %run = load ptr, ptr %data0
        call void %run({", ".join(f"ptr %data{n + 1}" for n in range(len(BUFFERS)))})
        ret ptr null
    }}"""


def _special(name: str) -> int:
    """The address of SciPy's function of a real number."""
    signature = b"double (double, int __pyx_skip_dispatch)"
    valid, pointer = (
        ctypes.PYFUNCTYPE(kind, ctypes.py_object, ctypes.c_char_p)((function, ctypes.pythonapi))
        for kind, function in (
            (ctypes.c_int, "PyCapsule_IsValid"),
            (ctypes.c_void_p, "PyCapsule_GetPointer"),
        )
    )
    for exported, capsule in cython_special.__pyx_capi__.items():
        if re.fullmatch(rf"(__pyx_fuse_\d+)?{name}", exported) and valid(capsule, signature):
            return pointer(capsule, signature)
    raise LookupError(name)


@cache
def xla_handler() -> MachineCode | None:
    """The handler's code, once XLA has accepted it. None where kernels cannot run."""
    if jax.default_backend() != "cpu":
        return None
    try:
        for name in SPECIAL:
            llvm.add_symbol(f"crabbayes_{name}", _special(name))
        code = MachineCode(_handler())
        handler = ctypes.CFUNCTYPE(None)(code.address("handler"))
        jax.ffi.register_ffi_target(TARGET, jax.ffi.pycapsule(handler), platform="cpu")
    except (LookupError, RuntimeError):
        return None
    return code
