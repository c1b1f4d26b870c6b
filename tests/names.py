"""The names without a leading underscore that `cmrup` and `cmrup_book` define."""

import ast
import functools
import inspect
import pkgutil
import textwrap
from importlib import import_module

PACKAGES = ("cmrup", "cmrup_book")


def is_public(path):
    return not any(part.startswith("_") for part in path.split("."))


def is_ours(thing):
    return str(getattr(thing, "__module__", "")).partition(".")[0] in PACKAGES


def modules():
    paths = list(PACKAGES)
    for path in paths:  # grows as packages are opened
        found = pkgutil.iter_modules(getattr(import_module(path), "__path__", []), f"{path}.")
        paths += [module.name for module in found if is_public(module.name)]
    return [import_module(path) for path in sorted(paths)]


def bound(statements):
    """The names that these statements define or assign to."""
    for node in statements:
        if isinstance(node, ast.FunctionDef | ast.ClassDef):
            yield node.name
        elif isinstance(node, ast.Assign | ast.AnnAssign):
            for target in node.targets if isinstance(node, ast.Assign) else [node.target]:
                yield from (part.id for part in ast.walk(target) if is_stored(part, ast.Name))
        elif isinstance(node, ast.If | ast.Try | ast.With):
            yield from bound(node.body + getattr(node, "orelse", []))


def is_stored(node, kind):
    return isinstance(node, kind) and isinstance(node.ctx, ast.Store)


def names_in(module):
    """What a module defines or lists in `__all__`, and what a package takes from its modules."""
    body = ast.parse(inspect.getsource(module)).body
    names = {*bound(body), *getattr(module, "__all__", ())}
    if hasattr(module, "__path__"):
        imports = [node for node in body if isinstance(node, ast.ImportFrom) and node.level]
        names |= {alias.asname or alias.name for node in imports for alias in node.names}
    return sorted(
        name
        for name in names
        if is_public(name) and hasattr(module, name)
        if not inspect.ismodule(getattr(module, name))
    )


@functools.cache
def members(kind):
    """A class's methods, fields and attributes, with those of its bases in the package."""
    names = set()
    for base in filter(is_ours, kind.__mro__):
        names |= {*vars(base), *inspect.get_annotations(base)}
        try:
            tree = ast.parse(textwrap.dedent(inspect.getsource(base)))
        except OSError:  # made by a call, such as `namedtuple`
            continue
        stored = [node for node in ast.walk(tree) if is_stored(node, ast.Attribute)]
        names |= {node.attr for node in stored if ast.unparse(node.value) == "self"}
    return sorted(filter(is_public, names))


def arguments(thing):
    """As text, where "name=" has a default and "*name" is keyword-only. None for a constant."""
    function = getattr(thing, "py_func", thing)
    if not (callable(function) and is_ours(function)):
        return None
    try:
        parameters = inspect.signature(function).parameters.values()
    except ValueError:  # an exception or a list, with Python's own constructor
        return None
    return " ".join(
        "*" * (p.kind == p.KEYWORD_ONLY) + p.name + "=" * (p.default is not p.empty)
        for p in parameters
        if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)
    )


def offered():
    """Each "module", "module:name" and "module:Class.member", with its arguments."""
    found = {}
    for module in modules():
        found[module.__name__] = None
        for name in names_in(module):
            thing, path = getattr(module, name), f"{module.__name__}:{name}"
            found[path] = arguments(thing)
            if inspect.isclass(thing) and is_ours(thing):
                for member in members(thing):
                    found[f"{path}.{member}"] = arguments(getattr(thing, member, None))
    return found
