"""book/api.md is the line between public and private, and each of its entries can be used."""

import functools
import inspect
import json
import re
import sys
from importlib import import_module
from pkgutil import resolve_name
from types import UnionType
from typing import Any, Protocol, Union, get_args, get_origin

import pytest
from names import is_ours, is_public, members, modules, names_in
from notebooks import ROOT
from sphinx.pycode import ModuleAnalyzer

import cmrup
from cmrup.engine import old_names

PAGE = (ROOT / "book" / "api.md").read_text("utf-8")
DIRECTIVE = re.compile(r"^\.\. auto\w+:: ([\w.]+)(\(\))?\n((?: +:.*\n)*)", re.M)
MEMBERS = re.compile(r":members:(.*)")
# Where `Any` is the true type.
ANYTHING = {
    "cmrup.PolicyLike.observe: quote",  # whatever that policy's own `quote` returned
    "cmrup.Run: trace",  # with `| None`, a type checker would refuse `run.trace.price`
    "cmrup.Run.trace",
}


@functools.cache
def released():
    """Each "module", "module:name" and "module:Class.member" of any release, by today's path."""
    data = ROOT / "tests" / "data"
    paths = {
        path for file in data.glob("*/names.json") for path in json.loads(file.read_text())
    }
    for module, names in json.loads((data / "released-names.json").read_text()).items():
        module = old_names.new_path(module) or module
        paths |= {module, *(f"{module}:{name}" for name in names)}
    return paths


def entries(page=PAGE):
    """Each entry's path and object, whether its signature is shown, and the members it asks for."""
    for path, no_signature, options in DIRECTIVE.findall(page):
        thing, asked = resolve_name(path), MEMBERS.search(options)
        chosen = re.findall(r"\w+", asked[1]) if asked else []
        if asked and not chosen:
            own = {name for name in vars(thing) if hasattr(thing, name)}
            own |= {
                n for n in members(thing) if comment_on(thing.__module__, thing.__name__, n)
            }
            chosen = sorted(filter(is_public, own | set(inspect.get_annotations(thing))))
        yield path, thing, not no_signature, chosen


def comment_on(module, owner, name):
    """The `#:` comment on a constant or an attribute."""
    return ModuleAnalyzer.for_module(module).find_attr_docs().get((owner, name))


def explained(kind, name):
    """Whether a member has a docstring or a `#:` comment, or its class's docstring names it."""
    for base in filter(is_ours, kind.__mro__):
        member = vars(base).get(name)
        if function_of(member) and function_of(member).__doc__:
            return True
        if comment_on(base.__module__, base.__qualname__, name):
            return True
        if not function_of(member) and describes(base, name):
            return True
    return False


def describes(kind, name):
    """Whether the class's docstring speaks of this attribute, or lists it as an argument."""
    return bool(re.search(rf"`{name}\b|^ +{name}:", docstring(kind), re.M))


def docstring(thing):
    """Its own, and not the one that a dataclass or a named tuple makes up."""
    text = thing.__doc__ or ""
    return "" if text.startswith(f"{thing.__name__}(") else text


def function_of(member):
    for wrapped in ("fget", "func", "__func__", "py_func"):
        member = getattr(member, wrapped, member)
    return member if inspect.isfunction(member) else None


def is_vague(annotation):
    is_union = get_origin(annotation) in (Union, UnionType)
    parts = get_args(annotation) if is_union else [annotation]
    return any(part in (Any, "Any", inspect.Parameter.empty) for part in parts)


def untyped(thing):
    """The arguments, and the "return", whose type is missing or `Any`."""
    signature = inspect.signature(thing)
    found = {
        p.name: p.annotation
        for p in signature.parameters.values()
        if p.name not in ("self", "cls") and p.kind != p.VAR_KEYWORD
    }
    if not inspect.isclass(thing):
        found["return"] = signature.return_annotation
    return [name for name, annotation in found.items() if is_vague(annotation)]


def flaws(page=PAGE):
    """What a reader of each entry would miss."""
    for path, thing, has_signature, chosen in entries(page):
        if not is_ours(thing):  # a constant, or an alias of a type
            module, _, name = path.rpartition(".")
            if not comment_on(module, "", name):
                yield f"{path} has no `#:` comment"
            continue
        if not docstring(thing):
            yield f"{path} has no docstring"
        vague = []
        if has_signature and not {Protocol, UserWarning} & set(getattr(thing, "__bases__", ())):
            vague += [f"{path}: {name}" for name in untyped(function_of(thing) or thing)]
        for name in chosen:
            if not explained(thing, name):
                yield f"{path}.{name} has no docstring"
            if function := function_of(inspect.getattr_static(thing, name, None)):
                vague += [f"{path}.{name}: {each}" for each in untyped(function)]
            elif is_vague(inspect.get_annotations(thing).get(name, object)):
                vague.append(f"{path}.{name}")
        yield from (f"{each} has no type" for each in vague if each not in ANYTHING)


def strays(found, page=PAGE):
    """The public-looking names in these modules that no release offered, and the page lacks."""
    listed = list(entries(page))
    # An object counts as public under its name in any module, since it may have been moved.
    known = {(path.rpartition(".")[2], id(thing)) for path, thing, _, _ in listed}
    known |= {
        (name, id(thing))
        for module in modules()
        for name, thing in vars(module).items()
        if f"{module.__name__}:{name}" in released()
    }
    for module in found:
        names = names_in(module)
        new = [name for name in names if (name, id(getattr(module, name))) not in known]
        if new == names and module.__name__ not in released():
            yield module.__name__
        yield from (f"{module.__name__}:{name}" for name in new)
    shown = {thing: chosen for _, thing, _, chosen in listed if inspect.isclass(thing)}
    for kind in shown:
        refused = {name for name in dir(kind) if not hasattr(kind, name)}  # a spent argument
        for name in sorted(set(members(kind)) - refused):
            if not any(is_offered(base, name, shown) for base in kind.__mro__):
                yield f"{kind.__module__}:{kind.__name__}.{name}"


def is_offered(kind, name, shown):
    if f"{kind.__module__}:{kind.__name__}.{name}" in released():
        return True
    return kind in shown and (name in shown[kind] or describes(kind, name))


def test_every_entry_has_a_docstring_and_types():
    assert len(list(entries())) == PAGE.count(".. auto") > 0
    found = list(flaws())
    assert not found, "\n".join(found)


def test_every_public_name_is_on_the_page_or_was_released():
    found = list(strays(modules()))
    assert not found, f"Give these a leading underscore, or list them in book/api.md: {found}"


def test_the_page_lists_all_that_cmrup_exports():
    listed = {path for path, _, _, _ in entries()}
    assert [name for name in cmrup.__all__ if f"cmrup.{name}" not in listed] == []


NEWCOMER = '''
from typing import Any

LIMIT, _private = 1, 2

def helper(x: Any, y) -> float | Any: ...

class Thing:
    """It has a `size`."""

    weight: Any

    def __init__(self, size: int) -> None:
        self.size, self.spare = size, 0

    def grow(self) -> None: ...
'''


@pytest.fixture
def newcomer(tmp_path, monkeypatch):
    """A module that someone adds to the package."""
    (tmp_path / "newcomer.py").write_text(NEWCOMER)
    monkeypatch.setattr(cmrup, "__path__", [*cmrup.__path__, str(tmp_path)])
    yield import_module("cmrup.newcomer")
    del sys.modules["cmrup.newcomer"], cmrup.newcomer


def test_a_new_public_name_is_caught(newcomer):
    assert newcomer in modules()
    names = ["", ":LIMIT", ":Thing", ":helper"]
    assert list(strays([newcomer], "")) == [f"cmrup.newcomer{name}" for name in names]
    page = ".. autoclass:: cmrup.newcomer.Thing\n   :members: grow\n"
    names = ["LIMIT", "helper", "Thing.spare", "Thing.weight"]
    assert list(strays([newcomer], page)) == [f"cmrup.newcomer:{name}" for name in names]


def test_a_missing_docstring_or_type_is_caught(newcomer):
    page = (
        ".. autodata:: cmrup.newcomer.LIMIT\n"
        ".. autofunction:: cmrup.newcomer.helper\n"
        ".. autoclass:: cmrup.newcomer.Thing\n   :members:\n"
    )
    assert [flaw.removeprefix("cmrup.newcomer.") for flaw in flaws(page)] == [
        "LIMIT has no `#:` comment",
        "helper has no docstring",
        "helper: x has no type",
        "helper: y has no type",
        "helper: return has no type",
        "Thing.grow has no docstring",
        "Thing.weight has no docstring",
        "Thing.weight has no type",
    ]
