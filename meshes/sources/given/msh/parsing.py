"""Parse a .msh file in format 2.2 or 4.1.

gmsh's own reader is not used. It gives a physical tag of format 2.2 to the element's whole
entity, needs the sections in one order, and runs a file that is no mesh as a script.
"""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from groundwork.arrays import Floats, Ints
from groundwork.errors import InputError
from groundwork.text import decode
from meshes.sources.given.msh.sections import FormatError, Layout, Numbers, Sections, as_integers
from meshes.sources.seams import NOT_PERIODIC
from meshes.sources.session import Element, Gmsh, element_type

type Key = tuple[int, int]  # a dimension and a tag

_PARTITION_GROUP = re.compile(
    r"_part\{(?P<partitions>[\d,]+)\}_physical\{-?(?P<group>\d+)\}_dim\{\d\}"
)


@dataclass(frozen=True)
class Block:
    """Elements of one type. One that is in several physical groups comes once for each."""

    element: Element
    nodes: Ints  # (element, node), the vertices first
    group: Ints  # or -1


@dataclass(frozen=True)
class MshFile:
    """What a file holds."""

    points: Floats  # (node, 3)
    blocks: Sequence[Block]  # whose nodes are positions in `points`
    names: Mapping[Key, str]  # of the physical groups
    warnings: tuple[str, ...]


@dataclass
class _Entities:
    """The groups and partitions that format 4.1 stores by entity, and not by element."""

    groups: dict[Key, list[int]] = field(default_factory=dict)
    partitions: dict[Key, list[int]] = field(default_factory=dict)
    ghosts: set[int] = field(default_factory=set)  # which repeat other partitions' cells
    partition_count: int = 0
    present: set[int] = field(default_factory=set)  # the partitions that have cells in this file


def parse_msh(gmsh: Gmsh, path: Path) -> MshFile:
    """Read a file's nodes, elements and groups. gmsh only describes the types of element."""
    sections, entities = Sections.of(path), _Entities()
    modern = sections.version == 4
    nodes: list[tuple[Ints, Floats]] = []
    blocks: list[Block] = []

    @contextmanager
    def reading(name: str) -> Iterator[Iterator[Numbers]]:
        try:
            yield sections.each(name)
        except FormatError as error:
            raise InputError(f"{path} is damaged in ${name}: {error}. Save it again.") from None

    for name in ("Entities", "PartitionedEntities") if modern else ():
        with reading(name) as found:
            for numbers in found:
                _read_entities(numbers, entities, partitioned=name != "Entities")
    for name in ("Nodes", "ParametricNodes"):
        with reading(name) as found:
            for numbers in found:
                nodes += _nodes_4(numbers) if modern else _nodes_2(numbers, name != "Nodes")
    with reading("Elements") as found:
        for numbers in found:
            if modern:
                blocks += _elements_4(gmsh, numbers, entities)
            else:
                blocks += _elements_2(gmsh, numbers, binary=sections.binary is not None)
        points, blocks = _numbered(nodes, blocks)
    warnings = sections.warnings + _partition_warnings(path, entities)
    if any(body.strip(b"0 \r\n\0") for body in sections.bodies.get("Periodic", [])):
        warnings += (NOT_PERIODIC,)
    names = _names(sections)
    return MshFile(points, [_unpartitioned(block, names) for block in blocks], names, warnings)


def _names(sections: Sections) -> dict[Key, str]:
    """The groups' names. Format 2.0 gives no dimension, and converters may give no quotes."""
    text = decode(b"".join(sections.bodies.get("PhysicalNames", [])))
    rows = re.findall(r'^[ \t]*(?:(\d)[ \t]+)?-?(\d+)[ \t]+"?([^"\n]*)', text, re.MULTILINE)
    return {
        (dim, int(tag)): name.strip()
        for given, tag, name in rows
        for dim in ([int(given)] if given else range(4))
    }


def _unpartitioned(block: Block, names: Mapping[Key, str]) -> Block:
    """The block with its original groups, where gmsh has split those by partition."""
    group = block.group.copy()
    for tag in np.unique(group).tolist():
        if share := _PARTITION_GROUP.fullmatch(names.get((block.element.dim, tag), "")):
            seam = "," in share["partitions"]
            group[block.group == tag] = -1 if seam else int(share["group"]) or -1
    return replace(block, group=group)


def _read_entities(numbers: Numbers, entities: _Entities, partitioned: bool) -> None:
    if partitioned:
        entities.partition_count = numbers.next("size")
        entities.ghosts |= set(numbers.take("int", 2 * numbers.next("size"))[::2].tolist())
    for dim, count in enumerate(numbers.take("size", 4).tolist()):
        for _ in range(count):
            key, parent = (dim, numbers.next("int")), None
            if partitioned:
                parent = (numbers.next("int"), numbers.next("int"))
                entities.partitions[key] = numbers.counted()
            numbers.take("real", 6 if dim else 3)  # where it is
            groups = sorted({abs(tag) for tag in numbers.counted()} - {0})
            if dim:
                numbers.counted()  # what bounds it
            # A seam between partitions carries the tags of the groups that it runs through.
            entities.groups[key] = groups if parent is None or parent[0] == dim else []


def _partition_warnings(path: Path, entities: _Entities) -> tuple[str, ...]:
    if len(entities.present) != 1 or entities.partition_count < 2:
        return ()
    return (
        f"{path.name} holds only one of {entities.partition_count} partitions, and only that is "
        "solved on. For all of them, save the mesh with Mesh.PartitionSplitMeshFiles = 0.",
    )


def _nodes_4(numbers: Numbers) -> Iterator[tuple[Ints, Floats]]:
    for _ in range(numbers.take("size", 4)[0]):
        dim, _, parametric = numbers.take("int", 3).tolist()
        tags, width = numbers.take("size", numbers.next("size")), 3 + dim * bool(parametric)
        yield tags, numbers.take("real", width * len(tags)).reshape(-1, width)[:, :3]


def _nodes_2(numbers: Numbers, parametric: bool) -> Iterator[tuple[Ints, Floats]]:
    left = numbers.next("size")
    while left > 0:
        # The key is the dimension of the node's entity, which tells how many parameters follow.
        layout: Layout = {"tag": ("int", 1), "x": ("real", 3), "key": ("int", int(parametric))}
        if parametric:
            layout = {**layout, "entity": ("int", 1), "u": ("real", numbers.peek(layout)[0] % 3)}
        records = numbers.run(layout, left)
        left -= len(records)
        yield as_integers(records["tag"][:, 0]), records["x"].astype(float)


def _element(gmsh: Gmsh, number: int) -> Element:
    if (element := element_type(gmsh, number)) is None:
        raise FormatError(f"gmsh has no element of type {number}")
    return element


def _elements_4(gmsh: Gmsh, numbers: Numbers, entities: _Entities) -> Iterator[Block]:
    top = max((dim for dim, _ in entities.partitions), default=0)
    for _ in range(numbers.take("size", 4)[0]):
        dim, tag, kind = numbers.take("int", 3).tolist()
        element, count = _element(gmsh, kind), numbers.next("size")
        width = 1 + element.node_count
        rows = numbers.take("size", count * width).reshape(count, width)
        if count and not (dim == top and tag in entities.ghosts):
            entities.present.update(entities.partitions.get((dim, tag), []) if dim == top else [])
            for group in entities.groups.get((dim, tag)) or [-1]:
                yield Block(element, rows[:, 1:], np.full(count, group))


def _elements_2(gmsh: Gmsh, numbers: Numbers, binary: bool) -> Iterator[Block]:
    """In text, each element has its own type and tag count. In binary, a run shares them."""
    left = numbers.next("size")
    head: Layout = {"key": ("int", 3)} if binary else {"id": ("int", 1), "key": ("int", 2)}
    while left > 0:
        key = numbers.peek(head)
        element, tags = _element(gmsh, key[0]), key[-1]
        count, width = key[1] if binary else 1, binary + tags + element.node_count
        if count < 0 or tags < 0:
            raise FormatError("it has a negative count")
        records = numbers.run({**head, "rows": ("int", count * width)}, left // max(count, 1))
        rows = as_integers(records["rows"]).reshape(-1, width)[:, int(binary) :]
        left -= len(rows)
        physical = np.abs(rows[:, 0]) if tags else np.zeros(len(rows), int)
        if len(rows):
            yield Block(element, rows[:, tags:], np.where(physical, physical, -1))


def _numbered(nodes: list[tuple[Ints, Floats]], blocks: list[Block]) -> tuple[Floats, list[Block]]:
    """The nodes in the order of their tags, and the blocks with positions in place of tags."""
    tags = np.concatenate([np.zeros(0, int), *(tags for tags, _ in nodes)])
    points = np.concatenate([np.zeros((0, 3)), *(points for _, points in nodes)])
    known, first, own = np.unique(tags, return_index=True, return_inverse=True)
    if (moved := (np.nan_to_num(points[first[own]] - points) != 0).any(axis=1)).any():
        raise FormatError(f"node {tags[moved][0]} is given twice, at different places")
    padded, numbered = np.append(known, np.iinfo(int).max), []
    for block in blocks:
        position = np.searchsorted(known, block.nodes)
        if (missing := padded[position] != block.nodes).any():
            raise FormatError(f"there is no node {block.nodes[missing][0]}")
        numbered.append(replace(block, nodes=position))
    return points[first], numbered
