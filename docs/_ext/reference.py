"""Keep private names out of the reference, and link names to it wherever they are written."""

import inspect
import re

from docutils import nodes
from sphinx import addnodes
from sphinx.application import Sphinx
from sphinx.environment import BuildEnvironment
from sphinx.util.nodes import make_refnode

PACKAGES = ("theory", "sim", "validate")
DOTTED_OR_CLASS = re.compile(r"\w+\.\w|[A-Z][a-z]{2}")


def _skip(app: Sphinx, what: str, name: str, member: object, *_: object) -> bool | None:
    """Leave out fields, which the class describes, and what comes from ``float`` or ``tuple``."""
    inner = getattr(member, "fget", None) or getattr(member, "func", None) or member
    module = getattr(inner, "__module__", None) or ""
    return None if inspect.isroutine(inner) and module.split(".")[0] in PACKAGES else True


def _signature(
    app: Sphinx,
    what: str,
    name: str,
    value: object,
    _: object,
    signature: str | None,
    *rest: object,
) -> tuple[str, None] | None:
    """Show a model's public arguments, and no constructor for a class that users only get back."""
    if what != "class":
        return None
    is_model = hasattr(value, "_name")
    return re.sub(r"(, \*)?, _\w+=.*\)", ")", signature or "") if is_model else "", None


def _hide_prefixes(app: Sphinx, tree: nodes.document) -> None:
    """Drop a private module from before a name, and "abstract": every law has those methods."""
    for prefix in [*tree.findall(addnodes.desc_addname), *tree.findall(addnodes.desc_annotation)]:
        if "._" in prefix.astext() or prefix.astext().startswith("abstract"):
            prefix.parent.remove(prefix)


def _link(app: Sphinx, page: str, name: str, shown: nodes.Node) -> nodes.reference | None:
    """Link to the one object whose full name ends in `name`, on this page or else anywhere."""
    objects = app.env.domains.python_domain.objects
    found = {
        (entry.docname, entry.node_id)
        for full, entry in objects.items()
        if f".{full}".endswith(f".{name}")
    }
    found = {place for place in found if place[0] == page} or found
    return make_refnode(app.builder, page, *found.pop(), shown) if len(found) == 1 else None


def _link_types(
    app: Sphinx, env: BuildEnvironment, node: addnodes.pending_xref, shown: nodes.Node
) -> nodes.reference | None:
    name = node["reftarget"]
    is_class = node.get("refdomain") == "py" and name[:1].isupper()
    return _link(app, node.get("refdoc", env.docname), name, shown) if is_class else None


def _link_code(app: Sphinx, tree: nodes.document, page: str) -> None:
    """Link inline code such as ``validate.compare(run)``, ``Island.sad`` or ``Derivation``."""
    for literal in list(tree.findall(nodes.literal)):
        name, parent = literal.astext().partition("(")[0], literal.parent
        linkable = isinstance(parent, nodes.paragraph) and DOTTED_OR_CLASS.match(name)
        if linkable and (link := _link(app, page, name, literal.deepcopy())):
            parent.replace(literal, link)


def setup(app: Sphinx) -> dict[str, bool]:
    """Register the extension."""
    app.connect("autodoc-skip-member", _skip)
    app.connect("autodoc-process-signature", _signature, priority=100)
    app.connect("doctree-read", _hide_prefixes)
    app.connect("missing-reference", _link_types)
    app.connect("doctree-resolved", _link_code)
    return {"parallel_read_safe": True}
