"""Inline code that names one entry of the reference, and could name nothing else, links to it.

- `cmrup.sweep`, `lemmas.check_all` and `RefitUCB` are the ends of an entry's full name.
- `market.oracle` is `Market.oracle`, and a call such as `simulate(policy, market)` counts too.
- A bare word is left alone if it is also an argument, an attribute, or a name that the page's own
  code defines. A method that is a plain word, such as `learn`, needs its class named on the page.
"""

import re

from docutils import nodes
from sphinx import addnodes
from sphinx.transforms.post_transforms import SphinxPostTransform
from sphinx.util.nodes import make_refnode

NAME_OR_CALL = re.compile(r"([A-Za-z_][\w.]*)(?:\((?:[^()]|\([^()]*\))*\))?")
DEFINITION = re.compile(r"^(?:def|class) (\w+)|^([\w, ]+) = ", re.MULTILINE)
UNLINKABLE = (nodes.reference, nodes.title, addnodes.desc_signature)


def entries_named(env, name):
    owner, dot, member = name.rpartition(".")
    endings = (f".{name}", f".{owner.capitalize()}{dot}{member}")
    objects = env.get_domain("py").objects
    return [e for full, e in objects.items() if f".{full}".endswith(endings) and not e.aliased]


def link(app, docname, entry, text):
    return make_refnode(app.builder, docname, entry.docname, entry.node_id, text, entry.node_id)


def note_arguments(app, doctree):
    parameters = doctree.findall(addnodes.desc_parameter)
    names = {re.match(r"\w*", each.astext())[0] for each in parameters}
    app.env.metadata[app.env.docname]["arguments"] = sorted(names)


def ancestors(node):
    while node := node.parent:
        yield node


def is_clear(name, entry, words):
    if "." in name or entry.objtype not in ("method", "attribute", "property"):
        return True
    *_, owner, _ = entry.node_id.split(".")
    return entry.objtype == "method" and ("_" in name or owner in words)


class Mentions(SphinxPostTransform):
    default_priority = 12  # once the links that were written as links are resolved

    def run(self):
        taken = {n for page in self.env.metadata.values() for n in page.get("arguments", [])}
        for block in self.document.findall(nodes.literal_block):
            for defined, assigned in DEFINITION.findall(block.astext()):
                taken.update(re.findall(r"\w+", defined or assigned))
        # The reference names every class, and Sphinx has linked each one's own methods.
        is_reference = self.document.next_node(addnodes.desc)
        words = set() if is_reference else set(re.findall(r"\w+", self.document.astext()))
        for code in list(self.document.findall(nodes.literal)):
            named = NAME_OR_CALL.fullmatch(" ".join(code.astext().split()))
            if not named or any(isinstance(node, UNLINKABLE) for node in ancestors(code)):
                continue
            found = entries_named(self.env, named[1])
            if (
                len(found) == 1
                and named[1] not in taken
                and is_clear(named[1], found[0], words)
            ):
                code.replace_self(link(self.app, self.env.docname, found[0], code.deepcopy()))


def setup(app):
    app.connect("doctree-read", note_arguments)
    app.add_post_transform(Mentions)
