"""Writes a release's public signatures. Run it with that release's packages, as `python signatures.py COMMIT`."""

import inspect
import re
import sys
from pathlib import Path

import hpe_model
import hpe_solvers


def _is_ours(item):
    return (getattr(item, "__module__", None) or "").startswith("hpe_")


def _arguments(function):
    """As in a definition, with a bare = for a default."""
    parameters = [each for each in inspect.signature(function).parameters.values() if each.name not in ("self", "cls")]
    defaults = [each.empty if each.default is each.empty else ... for each in parameters]
    bare = [each.replace(annotation=each.empty, default=it) for each, it in zip(parameters, defaults, strict=True)]
    return str(inspect.Signature(bare)).replace("Ellipsis", "")


def _members(kind):
    """Those of its bases in our packages too, and the attributes that their methods assign."""
    names = set()
    for base in filter(_is_ours, kind.__mro__):
        names |= {*vars(base), *inspect.get_annotations(base)}
        names |= set(re.findall(r"self\.(\w+)(?=(?:, self\.\w+)*(?:: [^=\n]+)? = )", inspect.getsource(base)))
    return sorted(name for name in names if not name.startswith("_") or name == "__call__")


def signatures():
    """The arguments of each public name, or "" if it is not called."""
    # An unknown option raises an error that lists the known ones.
    try:
        hpe_model.Problem(hpe_model.Minimize(hpe_model.Variable())).solve(unknown=1)
    except ValueError as error:
        found = {f"option {name}": "" for name in str(error).rstrip(".").split("The options are ")[1].split(", ")}
    for package in (hpe_model, hpe_solvers):
        for name in package.__all__:
            item, path = getattr(package, name), f"{package.__name__}.{name}"
            makers = (item, item.__init__, item.__new__)
            is_called = _is_ours(item) and any(map(inspect.isfunction, makers))
            found[path] = _arguments(item) if is_called else ""
            for member in _members(item) if inspect.isclass(item) else ():
                method = getattr(item, member, None)
                found[f"{path}.{member}"] = _arguments(method) if inspect.isroutine(method) and _is_ours(method) else ""
    return found


if __name__ == "__main__":
    lines = (f"{name}{arguments}\n" for name, arguments in signatures().items())
    Path(__file__).with_name(f"{sys.argv[1]}.signatures.txt").write_text("".join(lines))
