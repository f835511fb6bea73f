"""The sections of a .msh file, and the numbers in them, whether text or binary."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from groundwork.errors import InputError
from groundwork.text import decode, encoding_warnings, read_bytes

type Kind = Literal["int", "size", "real"]
type Layout = Mapping[str, tuple[Kind, int]]  # a record's fields, each so many numbers of a kind

_FORMAT = re.compile(rb"^[ \t]*\$MeshFormat\s+([\d.]+)\s+([01])\s+([48])[ \t\r]*\n", re.MULTILINE)
_HEADING = re.compile(rb"^[ \t]*\$(?!End)(\w+)[ \t\r]*\n", re.MULTILINE)
_NEEDED = (
    "PhysicalNames",
    "Entities",
    "PartitionedEntities",
    "ParametricNodes",
    "Nodes",
    "Elements",
)
FIRST_LOOK = 16  # records searched first for the end of a run, and the factor by which that grows


class FormatError(Exception):
    """What is wrong with a section, as a clause."""


class Numbers:
    """Reads a section's numbers in order."""

    def __init__(self, data: bytes, types: Mapping[Kind, str]) -> None:
        self._data, self._types, self._offset = data, types, 0

    def take(self, kind: Kind, count: int) -> NDArray[Any]:
        values = self._view(np.dtype(self._types[kind]), count)
        self._offset += values.nbytes
        return values.astype(float) if kind == "real" else as_integers(values)

    def next(self, kind: Kind) -> int:
        return int(self.take(kind, 1)[0])

    def counted(self) -> list[int]:
        """A list of tags that begins with its length."""
        return list(self.take("int", self.next("size")).tolist())

    def peek(self, layout: Layout) -> list[int]:
        """The field 'key' of the next record."""
        return list(as_integers(self._view(self._record(layout), 1)["key"][0]).tolist())

    def run(self, layout: Layout, most: int) -> NDArray[Any]:
        """The next records, up to `most`, for as long as their field 'key' stays the same."""
        record = self._record(layout)
        room = (len(self._data) - self._offset) // record.itemsize
        records, look = self._view(record, max(min(most, room), 1)), FIRST_LOOK
        while True:
            differs = (records["key"][:look] != records["key"][0]).any(axis=1)
            if differs.any() or look >= len(records):
                break
            look *= FIRST_LOOK
        records = records[: np.argmax(differs)] if differs.any() else records
        self._offset += records.nbytes
        return records

    def finish(self) -> None:
        if self._data[self._offset :].strip():
            raise FormatError("it has more numbers than it announces")

    def _record(self, layout: Layout) -> np.dtype[Any]:
        if not all(0 <= count <= len(self._data) for _, count in layout.values()):
            raise FormatError("it has an impossible count")
        return np.dtype([(name, self._types[kind], (n,)) for name, (kind, n) in layout.items()])

    def _view(self, dtype: np.dtype[Any], count: int) -> NDArray[Any]:
        if not 0 <= count * dtype.itemsize <= len(self._data) - self._offset:
            raise FormatError("it has fewer numbers than it announces")
        return np.frombuffer(self._data, dtype, count, self._offset)


def as_integers(values: NDArray[Any]) -> NDArray[np.int64]:
    """Numbers that must be integers."""
    with np.errstate(invalid="ignore"):
        integers = values.astype(np.int64)
    if (integers != values).any():
        raise FormatError(f"it has {values[integers != values][0]} where a whole number belongs")
    return integers


@dataclass(frozen=True)
class Sections:
    """A file's sections by name. They may come in any order, and more than once."""

    version: int  # 2 or 4
    binary: Mapping[Kind, str] | None  # NumPy's types for the numbers, unless they are text
    bodies: Mapping[str, list[bytes]]
    warnings: tuple[str, ...]

    @classmethod
    def of(cls, path: Path) -> "Sections":
        saved = data = read_bytes(path)
        header = _FORMAT.search(data)
        if not (header and header[2] == b"1"):
            data = decode(data).encode() + b"\n"
            header = _FORMAT.search(data)
        if not header or not re.fullmatch(rb"2(\.\d+)?|4\.10*", header[1]):
            hint = " It looks like Fluent's, which meshio writes unless told 'gmsh22'."
            raise InputError(
                f"{path} is not a gmsh mesh in format 2.2 or 4.1. Save it as one of them."
                + hint * data.lstrip().startswith(b"(")
            )
        bodies = _split(path, data)
        binary: dict[Kind, str] | None = None
        if header[2] == b"1":
            ends = "<" if data[header.end() : header.end() + 1] == b"\1" else ">"
            binary = {"int": f"{ends}i4", "size": f"{ends}u{int(header[3])}", "real": f"{ends}f8"}
            saved = b"".join(bodies.get("PhysicalNames", []))
        return cls(int(header[1][:1]), binary, bodies, encoding_warnings(path, saved))

    def each(self, name: str) -> Iterator[Numbers]:
        """The sections of a name, which the caller must read to their ends."""
        for body in self.bodies.get(name, []):
            try:
                numbers = self._numbers(body)
            except ValueError:
                raise FormatError("it has text where numbers belong") from None
            yield numbers
            numbers.finish()

    def _numbers(self, body: bytes) -> Numbers:
        if self.binary is None:
            values = np.fromstring(body, sep=" ")
            return Numbers(values.tobytes(), {"int": "f8", "size": "f8", "real": "f8"})
        if self.version == 2:  # whose counts stay text
            count, _, rest = body.partition(b"\n")
            body = np.array(int(count), self.binary["size"]).tobytes() + rest
        return Numbers(body, self.binary)


def _split(path: Path, data: bytes) -> dict[str, list[bytes]]:
    bodies: dict[str, list[bytes]] = {}
    position = 0
    while heading := _HEADING.search(data, position):
        name, end = heading[1].decode(), data.find(b"$End" + heading[1], heading.end())
        if end >= 0:
            bodies.setdefault(name, []).append(data[heading.end() : end])
        elif name in _NEEDED:
            raise InputError(f"{path} is cut short: ${name} has no end. Save or copy it again.")
        position = max(end, heading.end())
    if "Elements" not in bodies:
        raise InputError(
            f"{path} is cut short, or was saved before meshing: it has no elements. Save it again."
        )
    return bodies
