"""Time and memory of the file readers, at two sizes: ``make bench-reading``."""

import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from .common import publish, table

SIZES = 100_000, 1_000_000
WORKER = """
import sys, time, warnings, fdbt_largescale as fdbt
warnings.simplefilter("ignore")
def used():
    peak = next(line for line in open("/proc/self/status") if line.startswith("VmHWM"))
    return time.process_time(), int(peak.split()[1]) / 1024
before = used()
fdbt.load_model(sys.argv[1], ports=sys.argv[2:])
print(*(now - then for now, then in zip(used(), before)))
"""


def _chain(count: int) -> Iterator[tuple[int, int, float]]:
    """The entries of a lower triangle, by columns."""
    for i in range(1, count // 2 + 1):
        yield from ((i, i, 2 + 1 / i), (i + 1, i, -1 - 0.1 / i))[: 1 + (i < count // 2)]


def _netlist(count: int, value: str = "{}") -> str:
    sections = range(1, count // 2 + 1)
    lines = (f"R{i} n{i} n{i + 1} {value.format(i)}\nC{i} n{i} 0 {i}f\n" for i in sections)
    return "".join(["title\n.param k=2\n", *lines, ".end\n"])


def _spef(count: int) -> str:
    def net(k: int) -> str:
        capacitors = "".join(f"{i} n{k}:{i} 0.{i}\n" for i in range(1, 51))
        resistors = "".join(f"{i} n{k}:{i} n{k}:{i + 1} 0.{i}\n" for i in range(1, 51))
        return f"*D_NET n{k} 1\n*CONN\n*P n{k}:1 I\n*CAP\n{capacitors}*RES\n{resistors}*END\n"

    return '*SPEF "1481"\n*C_UNIT 1 FF\n*R_UNIT 1 OHM\n' + "".join(map(net, range(count // 100)))


def _harwell(count: int) -> str:
    entries, size = list(_chain(count)), count // 2
    pointers = [*range(1, len(entries) + 1, 2), len(entries) + 1]
    numbers = [*pointers, *(x[0] for x in entries), *(f"{x[2]:.15E}" for x in entries)]
    header = f"K\n{len(numbers)} {size + 1} {len(entries)} {len(entries)}\n"
    header += f"RSA {size} {size} {len(entries)} 0\n(I14) (I14) (D25.15)\n"
    return header + "".join(f"{number}\n" for number in numbers)


def _dmig(count: int) -> str:
    def cards(name: str) -> Iterator[str]:
        yield f"DMIG,{name},0,6,2,0\n"
        for row, column, value in _chain(count // 2):
            yield f"DMIG*   {name:<16}{column:>16}{1:>16}\n" * (row == column)
            yield f"*       {row:>16}{1:>16}{value:16.9E}\n"

    return "".join([*cards("KAAX"), *cards("MAAX")])


def _op4(count: int) -> str:
    def lines(name: str, size: int) -> Iterator[str]:
        yield f"{size + 1:8}{size + 1:8}{6:8}{2:8}{name:<8}1P,3E23.16\n"
        yield from (f"{i:8}{i:8}{2:8}\n{2 + 1 / i:23.16E}{-1:23.16E}\n" for i in range(1, size + 1))
        yield f"{size + 2:8}{1:8}{1:8}\n{1:23.16E}\n"

    return "".join([*lines("KAA", count // 4), *lines("MAA", count // 4)])


def _abaqus(count: int) -> str:
    return "".join(f"{i},1, {j},1, {value:.15e}\n" for i, j, value in _chain(count))


def _csv(count: int) -> str:
    lines = (f"{i};{j};{value:.15e}\n".replace(".", ",") for i, j, value in _chain(count))
    return "".join(["row;column;value\n", *lines])


def _full_csv(count: int) -> str:
    size = round(count**0.5)
    rows = (",".join(f"{1 / (i + j + 1):.15e}" for j in range(size)) for i in range(size))
    return "".join(f"{row}\n" for row in rows)


def _petsc(count: int) -> bytes:
    rows, columns, values = np.array(list(_chain(count))).T
    size = count // 2
    numbers = [1211216, size, size, len(rows), *np.bincount(rows.astype(int))[1:], *columns - 1]
    return np.array(numbers, ">i4").tobytes() + values.astype(">f8").tobytes()


# Each format's file names, their text for a count of elements or entries, and a port.
FORMATS: dict[str, tuple[list[str], Callable[[int], str | bytes], str]] = {
    "netlist": (["a.cir"], _netlist, "n1"),
    "netlist, each R an expression": (["a.cir"], lambda n: _netlist(n, "{{k*{}}}"), "n1"),
    "SPEF": (["a.spef"], _spef, "n0:1"),
    "Abaqus": (["a_STIF1.mtx", "a_MASS1.mtx"], _abaqus, "1"),
    "Harwell-Boeing": (["a_K.rsa", "a_M.rsa"], _harwell, "1"),
    "DMIG": (["a.pch"], _dmig, "1"),
    "OP4, text": (["a.op4"], _op4, "1"),
    "CSV of entries": (["K.csv", "M.csv"], _csv, "1"),
    "CSV of full matrices": (["K.csv", "M.csv"], _full_csv, "1"),
    "PETSc": (["K.dat", "M.dat"], _petsc, "1"),
}


def measured(name: str, count: int) -> list[float]:
    files, text, port = FORMATS[name]
    with tempfile.TemporaryDirectory() as folder:
        for file in files:
            data = text(count // len(files))
            Path(folder, file).write_bytes(data if isinstance(data, bytes) else data.encode())
        command = [sys.executable, "-c", WORKER, str(Path(folder, files[0])), port]
        runs = [list(map(float, subprocess.check_output(command).split())) for _ in range(3)]
    return min(runs)


def main() -> None:
    rows, netlist = [], 0.0
    for name in FORMATS:
        (quick, little), (seconds, memory) = (measured(name, count) for count in SIZES)
        netlist = netlist or seconds
        growth = f"{seconds / quick:.1f}×, {memory / little:.1f}×"
        rows.append([name, f"{seconds:.2g}", f"{seconds / netlist:.2f}", f"{memory:.0f}", growth])
        print(*rows[-1], sep=" | ", flush=True)
    heads = "format", "CPU (s)", "÷ netlist", "MB", "time and memory ÷ those of a tenth"
    publish("reading", table(heads, rows))


if __name__ == "__main__":
    main()
