"""An SVG file, rewritten so that svgelements draws what a viewer draws.

svgelements takes the contents of masks, markers, symbols and text frames for shapes, ignores the
view box of a symbol and styles that come after their use, and fails on a path without data.
"""

import copy
import io
from pathlib import Path
from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from minorant.core.errors import InputError, Location, TooLarge

_NAMESPACE = "{http://www.w3.org/2000/svg}"
_HREF = ("href", "{http://www.w3.org/1999/xlink}href")
#: The elements whose contents are drawn where they stand.
_CONTAINERS = ("svg", "g", "a", "switch")
_DRAWN = ("path", "rect", "circle", "ellipse", "line", "polyline", "polygon", "image", "use")
_MOST_ELEMENTS = 500_000  # once every `use` is expanded


class Document:
    def __init__(self, data: bytes, path: Path) -> None:
        try:
            self._root = ElementTree.fromstring(data.lstrip(b" \t\r\n"))
        except (ElementTree.ParseError, ValueError, LookupError) as error:
            line, column = getattr(error, "position", (1, 0))
            cause = f"this is not valid SVG: {str(error).partition(':')[0]}"
            place = Location(str(path), line, column + 1)
            raise InputError(cause, "Export it again.", place) from None
        elements = list(self._root.iter())
        for element in elements:
            element.tag = element.tag.removeprefix(_NAMESPACE)
        if self._root.tag != "svg":
            raise InputError("this XML file is no SVG drawing", "Save the outline as SVG or CSV.")
        self._named = {element.get("id"): element for element in elements}
        self._windows: dict[tuple[str, str], Any] = {}
        try:
            if self._size(self._root, {}) > _MOST_ELEMENTS:
                raise TooLarge("the drawing has too many elements", "Keep only the outline.")
            for element in elements:
                self._mend(element)
        except RecursionError:
            raise InputError("the drawing contains itself", "Export it again.") from None
        except (ValueError, TypeError, ZeroDivisionError):
            raise InputError("the drawing has a malformed element", "Export it again.") from None
        self._root[:0] = [copy.copy(element) for element in elements if element.tag == "style"]

    def parsed(self) -> Any:
        return _parsed(self._root)

    def window(self, name: str, transform: str) -> tuple[str, Any] | None:
        """The kind and the parsed contents of a clip path or mask, in the page's coordinates."""
        element = self._named.get(name)
        if element is None or "objectBoundingBox" in (
            element.get("clipPathUnits"),
            element.get("maskContentUnits"),
        ):
            return None
        if (name, transform) not in self._windows:
            root = Element("svg")
            ElementTree.SubElement(root, "defs").extend(self._root)
            own = f"{transform} {element.get('transform', '')}"
            ElementTree.SubElement(root, "g", transform=own).extend(element)
            self._windows[name, transform] = element.tag, _parsed(root)
        return self._windows[name, transform]

    def _target(self, element: Element) -> Element | None:
        link = next(filter(None, map(element.get, _HREF)), "") if element.tag == "use" else ""
        return self._named.get(link[1:]) if link else None

    def _size(self, element: Element, known: dict[Element, int]) -> int:
        if element not in known:
            inner = [*element, *(t for t in [self._target(element)] if t is not None)]
            known[element] = 1 + sum(self._size(child, known) for child in inner)
        return known[element]

    def _mend(self, element: Element) -> None:
        if element.tag == "style":
            element.text = (element.text or "").replace("!important", "")
        if "style" in element.attrib:
            element.set("style", element.attrib["style"].replace("!important", ""))
        if element.tag == "path":
            element.set("d", element.get("d", ""))
        if element.tag in (*_CONTAINERS, "symbol"):
            for number, child in enumerate(element):
                if child.tag not in (*_CONTAINERS, *_DRAWN, "defs"):
                    element[number] = Element("defs")
                    element[number].append(child)
        target = self._target(element)
        if target is not None and target.tag == "symbol" and target.get("viewBox"):
            self._fit(element, target)

    def _fit(self, use: Element, symbol: Element) -> None:
        """Map the symbol's view box onto the rectangle that `use` gives it."""
        import svgelements as svg

        box, page = svg.Viewbox(symbol.get("viewBox")), svg.Viewbox(self._root.get("viewBox"))
        whole = [page.width or box.width, page.height or box.height] * 2
        given = [use.attrib.pop(key, "0") for key in ("x", "y")]
        given += [use.get(key, symbol.get(key, "100%")) for key in ("width", "height")]
        frame = [
            float(svg.Length(text).value(ppi=96, relative_length=length))
            for text, length in zip(given, whole, strict=True)
        ]
        aspect = symbol.get("preserveAspectRatio")
        fitted = svg.Viewbox.viewbox_transform(*frame, box.x, box.y, box.width, box.height, aspect)
        use.set("transform", f"{use.get('transform', '')} {fitted}")


def _parsed(root: Element) -> Any:
    import svgelements as svg

    try:
        drawing = svg.SVG.parse(io.BytesIO(ElementTree.tostring(root)), on_error="raise")
    except MemoryError:
        raise
    except Exception:  # svgelements has no error class of its own
        raise InputError("the drawing has a malformed element", "Export it again.") from None
    if not isinstance(drawing, svg.SVG):
        raise InputError("the drawing is hidden as a whole", 'Remove display="none" from it.')
    return drawing
