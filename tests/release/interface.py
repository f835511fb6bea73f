"""Describe the public interface. `python -m tests.release.interface` prints it, to be stored."""

import inspect
import json
import typing

import pydantic

import curved_darcy as cd
from app.command.arguments import parser


def _parameters(function):
    return [
        {"name": p.name, "kind": p.kind.name}
        | ({} if p.default is p.empty else {"default": repr(p.default)})
        for p in inspect.signature(function).parameters.values()
    ]


def _keys(table):
    keys = {}
    for name, field in table.model_fields.items():
        default = field.get_default(call_default_factory=True)
        if isinstance(default, pydantic.BaseModel):
            default = {}
        keys[name] = {} if field.is_required() else {"default": default}
        if typing.get_origin(field.annotation) is typing.Literal:
            keys[name]["choices"] = list(typing.get_args(field.annotation))
    return keys


def describe():
    offered = {name: getattr(cd, name) for name in cd.__all__}
    classes = {name: thing for name, thing in offered.items() if inspect.isclass(thing)}
    functions = {name: thing for name, thing in offered.items() if inspect.isfunction(thing)}
    functions |= {
        "OwnMesh": cd.OwnMesh,
        "Case.replace": cd.Case.replace,
        "Solution.probe": cd.Solution.probe,
        "Solution.write": cd.Solution.write,
    }
    solution = cd.solve(cd.load("disk", {"mesh.size": 0.5}))
    return {
        "names": sorted(offered),
        "functions": {name: _parameters(function) for name, function in functions.items()},
        "tables": {n: _keys(c) for n, c in classes.items() if issubclass(c, pydantic.BaseModel)},
        "exceptions": {
            name: [base.__name__ for base in error.__mro__]
            for name, error in classes.items()
            if issubclass(error, Exception)
        },
        "solution": {
            name: type(getattr(solution, name)).__name__
            for name in dir(solution)
            if not name.startswith("_")
        },
        "flags": {
            flag: action.nargs != 0
            for action in parser()._actions
            for flag in action.option_strings
        },
        "examples": list(cd.examples()),
    }


if __name__ == "__main__":
    print(json.dumps(describe(), indent=1))
