"""What is to be meshed, as every stage of meshing a drawn domain needs it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from groundwork.arrays import Floats
from meshes.geometry.booleans import Domain, names_in
from meshes.geometry.frame import Frame
from meshes.geometry.shapes import Shape
from meshes.serial import MeshRequest
from meshes.sources.drawn import solids
from meshes.sources.drawn.isosurface import Shell, trace
from meshes.sources.drawn.lines import Line, lines_of


@dataclass(frozen=True)
class Plan:
    """The shapes of a domain, what is asked of its mesh, and the frame in which it is drawn."""

    domain: Domain
    shapes: Mapping[str, Shape]
    request: MeshRequest
    box: Floats
    frame: Frame
    shells: Sequence[Shell]  # the level sets of a 3D domain, which OpenCASCADE cannot draw
    lines: Sequence[Line]

    @classmethod
    def of(cls, domain: Domain, shapes: Sequence[Shape], request: MeshRequest) -> "Plan":
        named = {shape.name: shape for shape in shapes}
        lines = lines_of(domain, shapes, request)
        used = _solids(domain, request, lines)
        shells = [trace(named[name]) for name in used if named[name].draw is None]
        box = solids.bounding_box(domain, named)
        return cls(domain, named, request, box, Frame.around(*box), shells, lines)

    @property
    def dim(self) -> int:
        return self.box.shape[1]

    @property
    def warp(self) -> Floats:
        return np.eye(self.dim) if self.request.warp is None else self.request.warp

    @property
    def used(self) -> list[str]:
        """The solids that the mesh follows."""
        return _solids(self.domain, self.request, self.lines)

    @property
    def drawn(self) -> list[Shape]:
        """Those solids, and the open lines."""
        names = [*self.used, *(line.shape.name for line in self.lines)]
        return [self.shapes[name] for name in dict.fromkeys(names)]

    @property
    def intricate(self) -> bool:
        """Whether a shape is drawn as a great many short curves."""
        return any(shape.intricate for shape in self.drawn)


def _solids(domain: Domain, request: MeshRequest, lines: Sequence[Line]) -> list[str]:
    closed = [line.shape.name for line in lines if not line.shape.is_open]
    return list(dict.fromkeys([*names_in(domain), *request.inner_shapes(domain), *closed]))
