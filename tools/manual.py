"""Hooks with which MkDocs builds the manual: the navigation, the API reference and mathematics."""

import html
import importlib
import inspect
import logging
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from latex2mathml.converter import convert
from mkdocs.structure.files import File

from minorant.core.registry import Method

ROOT = Path(__file__).parents[1]
#: The section of the navigation that takes a page which mkdocs.yml does not list, by its folder.
SECTIONS = {"how-to": "How to", "methods": "Methods"}

_log = logging.getLogger("mkdocs.hooks.manual")
_FORMULA = re.compile(r'<(span|div) class="arithmatex">\s*\\[(\[](.*?)\\[)\]]\s*</\1>', re.DOTALL)


def _listed(entries: Any) -> Iterator[str]:
    for entry in entries.values() if isinstance(entries, dict) else entries:
        yield from [entry] if isinstance(entry, str) else _listed(entry)


def on_files(files: Any, config: Any) -> None:
    guide = (ROOT / "CONTRIBUTING.md").read_text(encoding="utf-8").replace("](docs/", "](")
    files.append(File.generated(config, "contributing.md", content=guide))
    sections = {name: pages for e in config.nav if isinstance(e, dict) for name, pages in e.items()}
    pages = {file.src_uri for file in files.documentation_pages()}
    for page in sorted(pages - set(_listed(config.nav))):
        sections[SECTIONS.get(page.partition("/")[0], "Reference")].append(page)


def _public(page: str) -> Iterator[tuple[str, Any]]:
    """The public names that a page of the reference holds."""
    for package in ("minorant", "minorant.extend", "minorant.testing"):
        module = importlib.import_module(package)
        for name in sorted(module.__all__, key=str.lower):
            thing = getattr(module, name)
            if package != "minorant":
                home = "extending"
            elif inspect.isclass(thing) and issubclass(thing, Method):
                home = "methods"
            else:
                stage = getattr(thing, "__module__", "").removeprefix("minorant.")
                home = "solving" if not stage.startswith(("model.", "sympy.")) else "declaring"
            if home == page and (inspect.isfunction(thing) or inspect.isclass(thing)):
                yield name, thing


def _entry(name: str, thing: Any, page: str) -> str:
    options = {"heading": name, "toc_label": name}
    if page == "methods":  # users call a method by its name, and never see its class
        options |= {"members": "false", "separate_signature": "false", "show_labels": "false"}
    lines = "".join(f"      {key}: {value}\n" for key, value in options.items())
    return f"::: {thing.__module__}.{thing.__qualname__}\n    options:\n{lines}"


def on_page_markdown(markdown: str, page: Any, **_: Any) -> str:
    """A page under reference/ ends with the docstrings of its names.

    A link that leaves docs/ works in a checkout but not on the site, where its text remains.
    """
    outside = r"\.\./" * (page.file.src_uri.count("/") + 1)
    markdown = re.sub(rf"(?<!!)\[([^\]]*)\]\({outside}[^)]*\)", r"\1", markdown)
    folder, _slash, name = page.file.src_uri.removesuffix(".md").partition("/")
    if folder != "reference":
        return markdown
    import minorant

    repeated = minorant.__all__ if name == "extending" else ()
    entries = (_entry(key, thing, name) for key, thing in _public(name) if key not in repeated)
    return "\n\n".join([markdown, *entries])


def on_page_content(content: str, page: Any, **_: Any) -> str:
    """Formulas become MathML, which browsers typeset with no script and no network."""

    def typeset(found: re.Match[str]) -> str:
        latex = html.unescape(found[2]).strip()
        # latex2mathml knows the environment `aligned` under another name.
        latex = re.sub(r"(\\(?:begin|end))\{aligned\}", r"\1{align*}", latex)
        try:
            mathml = convert(latex, display="block" if found[1] == "div" else "inline")
        except Exception:  # latex2mathml has no root error class
            mathml = "\\malformed"
        if unknown := re.search(r"\\[A-Za-z]+", mathml):
            _log.warning("%s: cannot typeset %s (%s)", page.file.src_uri, latex, unknown[0])
        return mathml

    return _FORMULA.sub(typeset, content)
