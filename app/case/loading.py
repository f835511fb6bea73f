"""Read a case from a TOML file, a bundled example, or an earlier run's summary."""

import json
import os
import re
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from app.case.schema.case import Case, files_of, with_changes
from app.case.schema.values import FileWarnings
from app.case.stored import check_unchanged, read_summary
from groundwork.errors import InputError, suggestion
from groundwork.text import encoding_warnings, read_bytes, read_text

EXAMPLES = Path(__file__).parents[1] / "examples"


@dataclass(frozen=True)
class Loaded:
    """A case, with its name, and the number of levels that its summary had."""

    case: Case
    name: str
    levels: int = 1


def examples() -> dict[str, str]:
    """The bundled examples' names, with their titles."""
    paths = sorted(EXAMPLES.glob("*.toml"))
    return {path.stem: tomllib.loads(read_text(path))["title"] for path in paths}


def find(source: str | os.PathLike[str]) -> Path:
    """The file that a name stands for. The user's files take precedence over the examples."""
    path = Path(source)
    for candidate in (path, Path(f"{path}.toml"), EXAMPLES / f"{path}.toml", path / "summary.json"):
        if os.path.exists(candidate) and not os.path.isdir(candidate):
            return candidate
    if not path.suffix and not os.path.isdir(path):
        raise InputError(
            f"{path}: there is no such file or example. {suggestion(str(path), examples())}"
        )
    return path


def parse_setting(text: str) -> tuple[str, Any]:
    """KEY=VALUE. A value that is not valid TOML is a string."""
    key, equals, value = text.partition("=")
    if not equals or not key.strip():
        raise InputError(f"--set {text}: expected KEY=VALUE, as in --set method.degree=3.")
    try:
        (parsed,) = tomllib.loads(f"value = {value}").values()
    except (ValueError, RecursionError):
        parsed = value
    return key.strip(), parsed


def _read_toml(path: Path) -> dict[str, Any]:
    text = read_text(path)
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError(f"{path}: its lists are nested too deeply.") from None
    except ValueError as error:
        found = re.search(r"line (\d+)", str(error))
        line = text.split("\n")[int(found[1]) - 1 if found else -1].strip()
        hint = "Formulas and names go in straight quotes, and decimals take a point."
        if odd := re.search("[\u00a0\u200b\u2018\u2019\u201c\u201d\u2212\ufeff]", line):
            hint = f"It has the character U+{ord(odd[0]):04X}: retype it in a plain text editor."
        elif "\\" in line:
            hint = "Write paths with /, or in 'single quotes'."
        raise InputError(f"{path}: {error}, in {line[:80]!r}. {hint}") from None


def _resolved(case: Case, folder: Path, moved: bool = False) -> Case:
    """The case with absolute paths. If it was `moved`, its files may now lie beside it."""

    def resolve(file: Path) -> str:
        options = [folder / file, folder / str(file).replace("\\", "/")] + [
            folder / file.name
        ] * moved
        return os.path.abspath(next(filter(os.path.exists, options), options[0]))

    return case.replace({key: resolve(file) for key, file in files_of(case).items()})


def load(source: str | os.PathLike[str], changes: Mapping[str, Any]) -> Loaded:
    """Read and validate a case, with dotted keys overridden."""
    path = find(source)
    if path.suffix.lower() in (".msh", ".geo"):
        raise InputError(
            f'{path} is a mesh, not a case. Name it in a case: [mesh] file = "{path.name}".'
        )
    if path.suffix.lower() != ".json":
        case = _resolved(Case(**with_changes(_read_toml(path), changes)), path.parent)
        case._reading = FileWarnings(encoding_warnings(path, read_bytes(path)))
        return Loaded(case, path.stem)

    summary = read_summary(path)
    if '{"python": ' in json.dumps(summary["case"]):
        raise InputError(
            f"{path}: its case has Python functions or a large array. Repeat it with its script."
        )
    stored = Case(**summary["case"])
    if stored.method.taylor_order == stored.method.degree:  # let it follow a new degree
        stored = stored.replace({"method.taylor_order": None})
    case, run = _resolved(stored.replace(changes), path.parent, moved=True), summary.get("run", {})
    before, now, warnings = files_of(stored), files_of(case), []
    for key, file in files_of(stored.replace(changes)).items():
        if file == before.get(key):
            warnings += check_unchanged(path, summary, file, now[key])
    case._reading = FileWarnings(tuple(warnings))
    name = f"{path.absolute().parent.name}-repeat"
    return Loaded(case, name, run.get("levels", max(len(summary["levels"]), 1)))
