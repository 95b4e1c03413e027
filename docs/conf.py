"""Sphinx's settings, for `make docs`.

The pages are plain Markdown, to be read in the repository too. What only the site needs is added as they are read.
"""

import ast
import importlib
import inspect
import re
import textwrap
from pathlib import Path

from sphinx.application import Sphinx

import opbayes

DOCS = Path(__file__).parent
PUBLIC_MODULES = ["opbayes", "opbayes.plots", "opbayes.testing", "opbayes.pymc", "opbayes.report"]

project = "opbayes"
release = opbayes.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc"]
include_patterns = ["*.md"]
myst_enable_extensions = ["attrs_inline"]
myst_heading_anchors = 4
default_role = "code"
autodoc_inherit_docstrings = False
autodoc_preserve_defaults = True
autodoc_typehints = "none"  # where `written_signature` finds no source
maximum_signature_line_length = 100
toc_object_entries_show_parents = "hide"
html_theme = "furo"
html_show_copyright = False
html_copy_source = False


def navigation(index: str) -> str:
    """The sections and links of index.md, in order; then any page that it leaves out."""
    pages = {page.stem for page in DOCS.glob("*.md")} - {"index"}
    sections = [(part.partition("\n")[0], re.findall(r"\]\(([\w-]+)\.md\)", part)) for part in index.split("\n## ")[1:]]
    trees = []
    for caption, linked in [*sections, ("More", sorted(pages))]:
        if names := [name for name in dict.fromkeys(linked) if name in pages]:
            pages -= set(names)
            trees += ["```{toctree}", ":hidden:", f":caption: {caption}", *names, "```"]
    return "\n".join(trees)


def reference() -> str:
    """An entry for each public name. A class lists those of our members that the manual uses or names."""
    manual = "\n".join(page.read_text(encoding="utf-8") for page in DOCS.glob("*.md") if page.stem != "architecture")
    named = set(re.findall(r"[`.]([a-z]\w*)", manual))
    lines = []
    for path in PUBLIC_MODULES:
        module = opbayes.plots if path == "opbayes.plots" else importlib.import_module(path)
        lines += [f"## {path}", "```{eval-rst}"]
        for name in module.__all__:
            lines += [*entry(path, name, getattr(module, name), named), ""]
        lines.append("```")
    return "\n".join(lines)


def entry(path: str, name: str, value: object, named: set[str]) -> list[str]:
    if not callable(value):
        return [f".. py:data:: {path}.{name}", f"   :value: {value!r}"]
    if not inspect.isclass(value):
        return [f".. autofunction:: {path}.{name}"]
    if issubclass(value, BaseException):
        return [f".. autoexception:: {path}.{name}", "   :show-inheritance:"]
    bases = [base for base in value.__mro__[1:] if base in vars(opbayes).values()]
    ours = {one for owner in value.__mro__ if owner.__module__.startswith("opbayes") for one in vars(owner)}
    members = sorted(one for one in ours & named if not any(hasattr(base, one) for base in bases))
    lines = [f".. autoclass:: {path}.{name}"]
    if members:
        lines += [f"   :members: {', '.join(members)}", "   :undoc-members:"]
    return [*lines, "", *(f"   It also has the members of :class:`opbayes.{base.__name__}`." for base in bases[:1])]


def repository_link(link: re.Match[str]) -> str:
    """Files beside docs/ are copied into the site. Folders and pages cannot be, so they are linked where they lie."""
    target = DOCS / link[1].partition("#")[0]
    in_place = target.is_dir() or (target.suffix == ".md" and target.exists())
    return f"](../{link[1]}){{.external}}" if in_place else link[0]


def complete_page(app: Sphinx, name: str, source: list[str]) -> None:
    source[0] = re.sub(r"\]\((\.\./[^)]*)\)", repository_link, source[0])
    if name == "index":
        source[0] += "\n" + navigation(source[0])
    if name == "api":
        source[0] += "\n" + reference()


def plain_docstring(app: Sphinx, what: str, name: str, value: object, options: object, lines: list[str]) -> None:
    """Docstrings are plain text with `code`, and a line such as "seed: ..." describes an argument."""
    text = re.sub(r"^([a-z_, ]+(?:\([\w, ]*\))?): ", r"\n`\1`: ", "\n".join(lines), flags=re.M)
    text = re.sub(
        r"(`(?!\s)[^`]+(?<!\s)`)|[*|_\\`]", lambda found: rf"\ {found[1]}\ " if found[1] else "\\" + found[0], text
    )
    lines[:] = [line.lstrip() for line in text.replace("\\ \n", "\n").split("\n")]


def written_signature(app: Sphinx, what: str, name: str, value: object, *_: object) -> tuple[str, str] | None:
    """As in the source, where an alias such as ArrayLike is still one word."""
    function = value.__init__ if what == "class" else getattr(value, "__func__", value)
    if not inspect.isfunction(function) or function.__code__.co_filename.startswith("<"):
        return None
    definition = ast.parse(textwrap.dedent(inspect.getsource(function))).body[0]
    arguments = re.sub(r"^(self|cls)\b(, )?", "", ast.unparse(definition.args))
    return f"({arguments})", ast.unparse(definition.returns) if definition.returns and what != "class" else ""


def setup(app: Sphinx) -> None:
    app.connect("source-read", complete_page)
    app.connect("autodoc-process-docstring", plain_docstring)
    app.connect("autodoc-process-signature", written_signature)
