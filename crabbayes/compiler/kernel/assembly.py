"""Sweeps as a module of LLVM's assembly language.

Each sweep is a function that takes its rows' addresses from a table, so sweeps that differ only in
where they read and write, as the years' do, share their code.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from crabbayes.compiler.kernel.elementary import FUNCTIONS, SPECIAL
from crabbayes.compiler.kernel.lanes import REAL, Lanes, in_order
from crabbayes.compiler.kernel.memory import Memory
from crabbayes.compiler.kernel.sweeps import Sweep
from crabbayes.compiler.kernel.tape import BLOCK, Cells
from crabbayes.compiler.walk import Array

# The arguments of the function "run".
BUFFERS = ("constants", "x", "given", "value", "gradient", "scratch")
# A sweep over this many elements has its own copy of a function. Others call one, to compile less.
INLINED = 512


def _real(count: int) -> str:
    return REAL.format(n=count)


class _Code:
    def __init__(self) -> None:
        self.lines: list[str] = []

    def let(self, text: str) -> str:
        name = f"%v{len(self.lines)}"
        self.lines.append(f"{name} = {text}")
        return name

    def spread(self, vector: str, count: int, wanted: int) -> str:
        """With `wanted` lanes, by dropping the last ones or repeating the first."""
        if count == wanted:
            return vector
        picks = ", ".join(f"i32 {n if n < count else 0}" for n in range(wanted))
        kind = _real(count)
        return self.let(f"shufflevector {kind} {vector}, {kind} poison, <{wanted} x i32> <{picks}>")

    def compute(
        self, results: list[Lanes], count: int, read: Callable[..., str], inline: bool
    ) -> list[str]:
        names: dict[Lanes, str] = {}
        for value in in_order(results):
            operands = [names[operand] for operand in value.operands]
            if value.kind == "literal":
                names[value] = value.text
            elif value.kind == "read":
                names[value] = read(value.text)
            elif value.kind == "function":
                names[value] = self._call(value.text, operands[0], count, inline)
            else:
                names[value] = self.let(value.text.format(*operands, n=count))
        return [names[result] for result in results]

    def _call(self, name: str, x: str, count: int, inline: bool) -> str:
        kind = _real(count)
        if name in SPECIAL:
            for lane in range(count):
                one = self.let(f"extractelement {kind} {x}, i32 {lane}")
                one = self.let(f"call double @crabbayes_{name}(double {one}, i32 0)")
                x = self.let(f"insertelement {kind} {x}, double {one}, i32 {lane}")
            return x
        if inline:
            return self.compute([FUNCTIONS[name](Lanes("literal", x))], count, str, inline)[0]
        full = f"{_real(BLOCK)} {self.spread(x, count, BLOCK)}"
        return self.spread(self.let(f"call {_real(BLOCK)} @lanes_{name}({full})"), BLOCK, count)

    def store(self, value: str, count: int, pointer: str, adds: bool) -> None:
        kind = _real(count)
        if adds:
            old = self.let(f"load {kind}, ptr {pointer}, align 8")
            value = self.let(f"fadd {kind} {old}, {value}")
        self.lines.append(f"store {kind} {value}, ptr {pointer}, align 8")


class _Loop(_Code):
    """A sweep's function. A row is some chunks of BLOCK lanes, then one of the lanes left over."""

    def __init__(self, sweep: Sweep, memory: Memory) -> None:
        super().__init__()
        self._sweep = sweep
        arrays = list(dict.fromkeys(sweep.reads + [write.target for write in sweep.writes]))
        buffers, starts = zip(*(memory.rows(cells, sweep.width) for cells in arrays), strict=True)
        self.buffers, self.table = sorted(set(buffers)), np.column_stack(starts)
        self.lines += [
            "start: br label %row",
            "row: %line = phi ptr [%table, %start], [%following, %finish]",
        ]
        self._rows: dict[Cells, str] = {}
        for column, (cells, buffer) in enumerate(zip(arrays, buffers, strict=True)):
            entry = self.let(f"getelementptr i32, ptr %line, i64 {column}")
            start = self.let(f"load i32, ptr {entry}")
            self._rows[cells] = self.let(f"getelementptr double, ptr %{buffer}, i32 {start}")
        whole, rest = sweep.width // BLOCK * BLOCK, sweep.width % BLOCK
        totals = self._chunks(whole) if whole else {}
        if rest:
            for n, value in self._chunk(str(whole), rest).items():
                totals[n] = self._total(value, rest, totals.get(n, "-0.0"))
        for n, total in totals.items():
            write, total = sweep.writes[n], self.let(f"bitcast double {total} to {_real(1)}")
            self.store(total, 1, self._rows[write.target], write.adds)
        self.lines += [
            "br label %finish",
            f"finish: %following = getelementptr i32, ptr %line, i64 {len(arrays)}",
            "%done = icmp eq ptr %following, %end",
            "br i1 %done, label %stop, label %row",
            "stop: ret void",
        ]

    def _chunks(self, whole: int) -> dict[int, str]:
        """The loop along a row, and the total of each write that goes to one cell."""
        kind = _real(BLOCK)
        summed = [n for n, write in enumerate(self._sweep.writes) if not write.target.stride]
        self.lines += ["br label %chunk", "chunk: %at = phi i64 [0, %row], [%next, %chunk]"]
        self.lines += [
            f"%before{n} = phi {kind} [zeroinitializer, %row], [%after{n}, %chunk]" for n in summed
        ]
        for n, value in self._chunk("%at", BLOCK).items():
            self.lines.append(f"%after{n} = fadd {kind} %before{n}, {value}")
        self.lines += [
            f"%next = add i64 %at, {BLOCK}",
            f"%more = icmp ult i64 %next, {whole}",
            "br i1 %more, label %chunk, label %rest",
            "rest:",
        ]
        return {n: self._total(f"%after{n}", BLOCK, "-0.0") for n in summed}

    def _chunk(self, at: str, count: int) -> dict[int, str]:
        """Do the writes that go along the row, and give the values of the others."""
        writes = self._sweep.writes
        inline = writes[0].target.at.size >= INLINED
        read = partial(self._read, at=at, count=count)
        values = self.compute([write.value for write in writes], count, read, inline)
        for write, value in zip(writes, values, strict=True):
            if write.target.stride:
                self.store(value, count, self._pointer(write.target, at), write.adds)
        return {n: value for n, value in enumerate(values) if not writes[n].target.stride}

    def _pointer(self, cells: Cells, at: str) -> str:
        return self.let(f"getelementptr double, ptr {self._rows[cells]}, i64 {at}")

    def _read(self, cells: Cells, at: str, count: int) -> str:
        if cells.stride:
            return self.let(f"load {_real(count)}, ptr {self._pointer(cells, at)}, align 8")
        return self.spread(self.let(f"load {_real(1)}, ptr {self._rows[cells]}"), 1, count)

    def _total(self, value: str, count: int, start: str) -> str:
        reduction = f"@llvm.vector.reduce.fadd.v{count}f64"
        return self.let(f"call reassoc double {reduction}(double {start}, {_real(count)} {value})")


def _library() -> list[str]:
    lines = [f"declare double @crabbayes_{name}(double, i32)" for name in SPECIAL]
    for name, formula in FUNCTIONS.items():
        code, kind = _Code(), _real(BLOCK)
        (result,) = code.compute([formula(Lanes("literal", "%x"))], BLOCK, str, True)
        lines += [f"define internal {kind} @lanes_{name}({kind} %x) nounwind {{"]
        lines += [*code.lines, f"ret {kind} {result}", "}"]
    return lines


def assemble(memory: Memory) -> tuple[str, Array]:
    """The module, and the table. "@addresses" and "@fixed" must be set to it and the literals."""
    functions: dict[str, int] = {}
    run, tables, used = _Code(), [], 0
    run.lines += ["%addresses = load ptr, ptr @addresses", "%literals = load ptr, ptr @fixed"]
    end = "%addresses"
    for sweep in memory.sweeps:
        loop = _Loop(sweep, memory)
        buffers = "".join(f", ptr %{buffer}" for buffer in loop.buffers)
        text = "\n".join([f"(ptr %table, ptr %end{buffers}) nounwind {{", *loop.lines, "}"])
        number = functions.setdefault(text, len(functions))
        tables.append(loop.table.ravel())
        used += loop.table.size
        start, end = end, run.let(f"getelementptr i32, ptr %addresses, i64 {used}")
        run.lines.append(f"call void @sweep{number}(ptr {start}, ptr {end}{buffers})")
    lines = ["@addresses = global ptr null", "@fixed = global ptr null", *_library()]
    lines += [f"define internal void @sweep{n}{text}" for text, n in functions.items()]
    arguments = ", ".join(f"ptr %{buffer}" for buffer in BUFFERS)
    lines += [f"define void @run({arguments}) nounwind {{", *run.lines, "ret void", "}"]
    return "\n".join(lines), np.concatenate(tables).astype("int32")
