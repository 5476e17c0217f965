"""An SVG file as plain groups and shapes, free of all that svgelements would misread or fetch."""

import io
import math
import re
from xml.etree.ElementTree import Element, ParseError, SubElement, tostring

import shapely
import svgelements
from defusedxml import DefusedXmlException
from defusedxml.ElementTree import iterparse

from electrosense_client.files import limits
from electrosense_client.files.drawings.copies import COPIES, most_with_copies
from electrosense_client.files.drawings.svg_style import settle
from electrosense_client.files.text import LEVELS, Source

SHAPES = ("path", "rect", "circle", "ellipse", "line", "polyline", "polygon")
GROUPS = ("g", "a", "switch", "svg", "use")
UNREAD = {"text": "text", "flowRoot": "text", "image": "picture"}
ACROSS, DOWN = ("x", "cx", "x1", "x2", "width", "rx"), ("y", "cy", "y1", "y2", "height", "ry")
Size = tuple[float, float]


class Document:
    """`plain` is in the drawing's own units. Text and pictures remain as groups marked `unread`."""

    def __init__(self, source: Source) -> None:
        self._source, self._count, self._weight = source, 0, 0
        root = _parsed(source)
        self._most_weight = most_with_copies(sum(map(_weight, root.iter())))
        settle(root)
        self._by_id = {each.attrib["id"]: each for each in root.iter() if "id" in each.attrib}
        box = _box(root)
        stated = [_length(root.get(name, "0"), 0) for name in ("width", "height")]
        x, y, *size = box or [0, 0, *stated]
        self.page = shapely.box(x, y, x + size[0], y + size[1]) if min(size) > 0 else None
        viewport = (size[0] or 1000, size[1] or 1000)

        self.fading = {name: _tag(each) for name, each in self._by_id.items() if self._fades(each)}

        plain = Element("svg")
        for each in root.iter():
            if _tag(each) in ("clipPath", "mask"):
                outline = SubElement(plain, "clipPath", each.attrib)
                for child in each:
                    self._copy(child, outline, viewport)
        body = SubElement(plain, "g", _inherited(root))
        if box and min(stated) > 0 and "none" in root.get("preserveAspectRatio", ""):
            body.set("transform", f"scale({stated[0] / box[2]} {stated[1] / box[3]})")
            self.page = None
        for child in root:
            self._copy(child, body, viewport)
        self.plain: bytes = tostring(plain)

    def _fades(self, gradient: Element) -> bool:
        stops = list(gradient) or list(self._by_id.get(_link(gradient)[1:], ()))
        return any(re.fullmatch(r"0|0?\.0\d*", stop.get("stop-opacity", "")) for stop in stops)

    def _copy(
        self,
        element: Element,
        parent: Element,
        size: Size,
        use: Element | None = None,
        depth: int = 1,
    ) -> None:
        self._count += 1
        self._weight += _weight(element)
        if self._weight > self._most_weight:
            raise self._source.over(self._most_weight, COPIES)
        _check_size(self._source, self._count, depth)
        tag = "svg" if use is not None and _tag(element) == "symbol" else _tag(element)
        if tag in SHAPES:
            SubElement(parent, tag, _geometry(element, size))
        elif tag in UNREAD:
            SubElement(parent, "g", _inherited(element) | {"unread": UNREAD[tag]})
        elif tag in GROUPS and not element.get("requiredExtensions"):
            group, children = SubElement(parent, "g", _inherited(element)), list(element)
            if tag in ("svg", "use"):
                moved, size = _viewport(element, use, size)
                group.set("transform", f"{element.get('transform', '')} {moved}")
            if tag == "use":
                if not (link := _link(element)).startswith("#"):
                    raise self._source.fault("its <use> refers to another file; embed that part")
                children = [self._by_id[link[1:]]] if link[1:] in self._by_id else []
            for child in children:
                self._copy(child, group, size, element if tag == "use" else None, depth + 1)
                if tag == "switch" and len(group):
                    break


def _parsed(source: Source) -> Element:
    text = source.text().lstrip()
    try:
        # Illustrator names its namespaces by entities. Only those that nest can swell.
        nested = re.search(r"<!ENTITY\s+\S+\s+(\"[^\"]*|'[^']*)&", text)
        events = iterparse(io.StringIO(text), ("start", "end"), forbid_entities=bool(nested))
        count = depth = 0
        for event, _ in events:
            count += event == "start"
            depth += 1 if event == "start" else -1
            _check_size(source, count, depth)
        root: Element = events.root
    except DefusedXmlException:
        raise source.fault(
            "declares XML entities that nest or name other files; save it as plain SVG"
        ) from None
    except ParseError as error:
        raise source.fault(f"not valid XML: {error.msg}", error.position[0]) from None
    return root


def _check_size(source: Source, count: int, depth: int) -> None:
    if count > limits.MOST_ELEMENTS:
        raise source.over(limits.MOST_ELEMENTS, "elements")
    if depth > limits.DEEPEST_NESTING:
        raise source.over(limits.DEEPEST_NESTING, LEVELS)


def _weight(element: Element) -> int:
    characters = sum(map(len, _inherited(element).values()))
    return 1 + characters // limits.CHARACTERS_PER_ELEMENT


def _tag(element: Element) -> str:
    return element.tag.removeprefix("{http://www.w3.org/2000/svg}")


def _link(element: Element) -> str:
    return next((value for name, value in element.attrib.items() if name.endswith("href")), "#")


def _box(element: Element) -> list[float] | None:
    box = [float(part) for part in element.get("viewBox", "").replace(",", " ").split()]
    return box if len(box) == 4 and min(box[2:]) > 0 else None


def _length(text: str, whole: float) -> float:
    value = svgelements.Length(text.strip()).value(ppi=96, relative_length=whole, font_size=16)
    return float(value) if isinstance(value, int | float) else 0.0


def _inherited(element: Element) -> dict[str, str]:
    """svgelements would hand a group's place and size down to the shapes in it."""
    return {n: v for n, v in element.attrib.items() if n not in (*ACROSS, *DOWN) and "}" not in n}


def _geometry(element: Element, size: Size) -> dict[str, str]:
    wholes = dict.fromkeys(ACROSS, size[0]) | dict.fromkeys(DOWN, size[1])
    wholes["r"] = math.hypot(*size) / math.sqrt(2)
    given = {name: text for name, text in element.attrib.items() if text != "auto"}
    lengths = {name: _length(given[name], wholes[name]) for name in wholes.keys() & given.keys()}
    if radii := [lengths[name] for name in ("rx", "ry") if name in lengths]:
        lengths = {"rx": radii[0], "ry": radii[0]} | lengths
    # What is not given is 0, and svgelements would make it 1.
    needed = {"rect": ("width", "height"), "circle": ("r",), "ellipse": ("rx", "ry")}
    lengths = dict.fromkeys(needed.get(_tag(element), ()), 0.0) | lengths
    return _inherited(element) | {name: repr(value) for name, value in lengths.items()}


def _viewport(element: Element, use: Element | None, size: Size) -> tuple[str, Size]:
    """The transform into a <use> or an inner <svg>, and the size that percentages there are of."""
    x, y = (_length(element.get(name, "0"), whole) for name, whole in zip("xy", size, strict=True))
    if not (box := _box(element)):
        return f"translate({x} {y})", size
    given = element.attrib | ({} if use is None else use.attrib)
    width, height = (
        _length(given.get(name, "100%"), whole)
        for name, whole in zip(("width", "height"), size, strict=True)
    )
    aspect = element.get("preserveAspectRatio")
    return svgelements.Viewbox.viewbox_transform(x, y, width, height, *box, aspect), (
        box[2],
        box[3],
    )
