"""The text of a .geo script: the commands that it uses, and a copy that gmsh can run."""

import re
from dataclasses import dataclass
from pathlib import Path

from groundwork.errors import InputError
from groundwork.text import decode, encoding_warnings, read_bytes

_STRING = r'"[^"\n]*"'
_COMMENT = r"//.*|/\*[\s\S]*?\*/"
_FILE = r'\b(Include\s*|Merge\s*|ShapeFromFile\s*\(\s*)"([^"]+)"'
# A script whose name is computed cannot be read here, and so may hold any of the others.
_EDITS = r"\b((Refine|Optimize|Recombine|Adapt|Transform|Relocate)Mesh|Coherence\s+Mesh|Plugin)\b"
_UNSEEN = r'\bInclude\b(?!\s*")'


@dataclass(frozen=True)
class Script:
    """A script, with those that it includes."""

    path: Path
    code: str  # the text of all these files, with comments removed and strings emptied
    warnings: tuple[str, ...]

    @classmethod
    def read(cls, path: Path) -> "Script":
        codes: dict[Path, str] = {}
        waiting, warnings = [path], list[str]()
        while waiting:
            if (file := waiting.pop()).resolve() in codes:
                continue
            data = read_bytes(file)
            text = _without_comments(decode(data))
            codes[file.resolve()] = code = re.sub(_STRING, '""', text)
            if stop := re.search(r"\bExit\b[^;\n]*;", code):
                line = code.count("\n", 0, stop.start()) + 1
                raise InputError(f"{file}, line {line}: 'Exit' would end the whole run. Remove it.")
            warnings += encoding_warnings(file, data)
            if re.search(r"\b(Coh|H)omology\b", code):
                warnings.append(f"{file.name}: its homology is not computed, as no flow needs it.")
            for command, name in re.findall(_FILE, text):
                other = file.parent / name
                if (command.startswith("Include") or name.endswith(".geo")) and other.is_file():
                    waiting.append(other)
        return cls(path, "\n".join(codes.values()), tuple(warnings))

    def matches(self, pattern: str) -> bool:
        return re.search(pattern, self.code) is not None

    @property
    def edits_mesh(self) -> bool:
        """Whether it may do something to its mesh that meshing afresh would lose."""
        return self.matches(_EDITS) or self.matches(_UNSEEN)

    @property
    def structured(self) -> bool:
        """Whether it fixes some numbers of cells, whatever the sizes."""
        return self.matches(r"\b(Transfinite\s|Transfinite\w*\s*\{|Layers\s*\{)")

    def runnable(self, folder: Path) -> Path:
        """The script itself or, if gmsh needs its text changed, a copy in a scratch folder."""
        data = read_bytes(self.path)
        text = decode(data)
        if self.matches(r"\bSecondOrderLinear\b"):  # which would leave new vertices off the curves
            text = re.sub(r"\bRefineMesh\s*;", r"Mesh.SecondOrderLinear = 0; \g<0>", text)
        if text.encode() == data.replace(b"\r\n", b"\n") and text.endswith("\n"):
            return self.path  # run in place, all its relative paths work
        text = re.sub(_FILE, lambda m: f'{m[1]}"{(self.path.parent / m[2]).absolute()}"', text)
        (copy := folder / self.path.name).write_text(text + "\n", encoding="utf-8")
        return copy


def _without_comments(text: str) -> str:
    """The text without its comments. Line numbers are preserved."""
    return re.sub(f"({_STRING})|{_COMMENT}", lambda m: m[1] or "\n" * m[0].count("\n"), text)
