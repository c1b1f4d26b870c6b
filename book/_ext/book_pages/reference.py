"""What the reference needs beyond autodoc and viewcode.

- Types are shown as the source spells them. Autodoc would expand `ArrayLike` to six lines.
- Properties and aliases link to their source, as functions and classes do.
- Docstrings are plain text, so a colon or a bar in one is not markup.
- The source links back to the entry, under whichever path the reference lists it.
"""

import ast
import functools
import inspect
import re
from collections import ChainMap
from pkgutil import resolve_name
from typing import Protocol

from docutils import nodes
from sphinx import addnodes
from sphinx.pycode import ModuleAnalyzer
from sphinx.util.inspect import stringify_signature

from .mentions import entries_named, link

PACKAGES = ("cmrup", "cmrup_book")
ABSOLUTE_VALUE = re.compile(r"(?<![^\s(])\|[^\s|][^|]*\|")
LINK_BACK = re.compile(r'(id="([\w.]+)">\s*<a class="viewcode-back" href="[^"#]*#)[^"]*')


def is_ours(thing):
    return getattr(thing, "__module__", "").partition(".")[0] in PACKAGES


@functools.cache
def source_tree(module):
    return ast.parse(ModuleAnalyzer.for_module(module).code)


def definition(thing):
    """The statement that defines a class or a function."""
    node = source_tree(thing.__module__)
    for name in thing.__qualname__.split("."):
        *_, node = (each for each in node.body if getattr(each, "name", None) == name)
    return node


def written_types(function):
    """The annotation of each argument of a function's statement, and of its "return"."""
    arguments = [node for node in ast.walk(function.args) if isinstance(node, ast.arg)]
    types = {node.arg: node.annotation for node in arguments} | {"return": function.returns}
    return {name: ast.unparse(node).strip("'") for name, node in types.items() if node}


def member_types(kind):
    """For each member of a class, inherited or not, its `written_types`. A field's is "return"."""
    types = {}
    for base in reversed(kind.__mro__):
        if is_ours(base):
            annotations = ModuleAnalyzer.for_module(base.__module__)
            annotations.analyze()
            for (owner, name), text in annotations.annotations.items():
                if owner == base.__qualname__:
                    types[name] = {"return": text}
            for node in definition(base).body:
                if isinstance(node, ast.FunctionDef) and "setter" not in decorators(node):
                    types[node.name] = written_types(node)
    return types


def decorators(function):
    return [getattr(node, "attr", None) for node in function.decorator_list]


def types_of(path, objtype):
    if objtype == "function":
        return written_types(definition(inspect.unwrap(resolve_name(path))))
    if objtype == "class":
        members = member_types(resolve_name(path))
        fields = {name: types.get("return") for name, types in members.items()}
        return members.get("__init__") or members.get("__new__") or fields
    owner, _, name = path.rpartition(".")
    return member_types(resolve_name(owner)).get(name, {})


def write_signature(app, objtype, path, thing, options, arguments, returns):
    if objtype not in ("function", "class", "method") or not arguments:
        return None
    if objtype == "class" and (arguments == "()" or Protocol in thing.__bases__):
        return "", None  # nobody calls its constructor
    types = types_of(path, objtype)
    shown = [
        parameter.replace(annotation=types.get(name, parameter.empty))
        for name, parameter in inspect.signature(thing).parameters.items()
        if name != "self" and not name.startswith("_") and types.get(name) != "Never"
    ]
    returns = None if objtype == "class" else types["return"]
    return stringify_signature(inspect.Signature(shown)), returns


def write_field_type(app, domain, objtype, content):
    signature = content.parent[0]
    if objtype == "data":
        content[:] = [node for node in content if not node.astext().startswith("alias of ")]
    elif objtype in ("attribute", "property"):
        text = types_of(f"{signature['module']}.{signature['fullname']}", objtype).get("return")
        for shown in signature.findall(addnodes.desc_annotation):
            if text and shown.astext().startswith(":"):
                shown[:] = [nodes.Text(": "), *map(type_word, re.split(r"(\w+)", text))]


def keep_colon(app, objtype, path, thing, options, lines):
    """Napoleon would take the words before a field's first colon for its type."""
    if objtype in ("attribute", "property", "data") and lines and lines[0]:
        lines[0] = f": {lines[0]}"


def keep_bars(app, objtype, path, thing, options, lines):
    """|x| is an absolute value, where reStructuredText would see a substitution."""
    lines[:] = [ABSOLUTE_VALUE.sub(r"\\\g<0>", line) for line in lines]


def type_word(word):
    if not word.isidentifier():
        return nodes.Text(word)
    target = {"refdomain": "py", "reftype": "class", "reftarget": word}
    return addnodes.pending_xref("", nodes.Text(word), **target)


def link_type(app, env, reference, text):
    """A type is spelt without its module, so Sphinx alone cannot find it."""
    if (reference.get("refdomain"), reference["reftype"]) == ("py", "class"):
        found = entries_named(env, reference["reftarget"])
        found = [entry for entry in found if entry.objtype in ("class", "exception", "data")]
        if len(found) == 1:
            return link(app, env.docname, found[0], text)
    return None


def find_source(app, module, name):
    """The module that defines an entry. A property cannot say, so ask its class."""
    thing = resolve_name(f"{module}:{name.partition('.')[0]}")
    home = thing.__module__ if is_ours(thing) else module
    app.env.metadata[app.env.docname][f"source of {home}.{name}"] = f"{module}.{name}"
    return home


def source_with_constants(app, module):
    """Viewcode knows the lines of functions and classes only."""
    analyzer = ModuleAnalyzer.for_module(module)
    analyzer.find_tags()
    constants = {
        ast.unparse(node.targets[0]): ("other", node.lineno, node.end_lineno)
        for node in source_tree(module).body
        if isinstance(node, ast.Assign)
    }
    return analyzer.code, constants | analyzer.tags


def link_back(app, docname, template, context, doctree):
    def to_entry(found):
        module = docname.removeprefix("_modules/").replace("/", ".")
        return found[1] + ChainMap(*app.env.metadata.values())[f"source of {module}.{found[2]}"]

    if docname.startswith("_modules/"):
        context["body"] = LINK_BACK.sub(to_entry, context["body"])


def setup(app):
    app.setup_extension("sphinx.ext.autodoc")
    app.setup_extension("sphinx.ext.viewcode")
    app.connect("autodoc-process-signature", write_signature)
    app.connect("object-description-transform", write_field_type)
    app.connect("autodoc-process-docstring", keep_colon, priority=400)
    app.connect("autodoc-process-docstring", keep_bars)
    app.connect("missing-reference", link_type)
    app.connect("viewcode-follow-imported", find_source)
    app.connect("viewcode-find-source", source_with_constants)
    app.connect("html-page-context", link_back)
