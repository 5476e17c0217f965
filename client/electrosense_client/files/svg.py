"""An outline from an SVG drawing, in the drawing's own units and with y upward."""

import io
import re
from collections.abc import Iterator
from typing import Any
from xml.etree.ElementTree import Element, ParseError, SubElement, tostring

import numpy as np
import svgelements
from defusedxml import DefusedXmlException
from defusedxml.ElementTree import fromstring

from electrosense.arrays import Complex, as_complex
from electrosense_client.files.rings import only_ring
from electrosense_client.files.text import Source

POINTS, FEWEST_ON_A_CURVE = 384, 8
MOST_REUSES = 20  # each <use> can multiply the drawing
OPEN_GAP = 0.01  # of the path's length


def read_svg(source: Source) -> Complex:
    document = _self_contained(source)
    try:
        drawing = svgelements.SVG.parse(io.BytesIO(document), on_error="raise")
        shapes = [each for each in drawing.elements() if isinstance(each, svgelements.Shape)]
        # Icons often carry an unpainted frame.
        painted = [shape for shape in shapes if _paints(shape.fill) or _paints(shape.stroke)]
        rings = [ring for shape in painted or shapes for ring in _rings(source, shape)]
    except Exception as error:  # svgelements raises whatever a malformed attribute leads it to
        if getattr(error, "code", None) == "bad_file":
            raise
        raise source.fault(f"the drawing cannot be understood ({type(error).__name__})") from None
    return only_ring(source, rings).conj()


def _self_contained(source: Source) -> bytes:
    """The drawing without its DOCTYPE, so that svgelements meets no entity or outside reference."""
    try:
        root = fromstring(source.text().lstrip())
    except DefusedXmlException:
        raise source.fault(
            "declares XML entities, which are not read; save it as plain SVG"
        ) from None
    except ParseError as error:
        raise source.fault(f"not valid XML: {error.msg}", error.position[0]) from None
    _prune(source, root)
    reuses = 0
    for element in root.iter():
        tag = element.tag.rpartition("}")[2]
        links = [value for name, value in element.attrib.items() if name.endswith("href")]
        if tag == "image" or (tag == "use" and not all(link.startswith("#") for link in links)):
            raise source.fault(
                f"its <{tag}> refers to a picture or another file; draw the outline as a path"
            )
        reuses += tag == "use"
    if reuses > MOST_REUSES:
        raise source.fault(f"has {reuses} <use> elements; the limit is {MOST_REUSES}")
    box = root.get("viewBox", "").replace(",", " ").split()
    if len(box) == 4 and "none" not in root.get("preserveAspectRatio", ""):
        # A page the size of the box keeps the drawing's own units, and its percentages.
        root.attrib |= {"width": box[2], "height": box[3], "viewBox": f"0 0 {box[2]} {box[3]}"}
    try:
        return bytes(tostring(root))
    except RecursionError:
        raise source.fault("the XML is nested too deeply") from None


def _prune(source: Source, root: Element) -> None:
    """Take out what is not drawn where it stands."""
    for parent in list(root.iter()):
        for element in list(parent):
            tag = element.tag.rpartition("}")[2]
            if element.get("display") == "none" or re.search(
                r"display\s*:\s*none", element.get("style", "")
            ):
                parent.remove(element)
            elif tag in ("text", "clipPath", "mask"):
                source.warn(f"its <{tag}> is not part of the outline")
                parent.remove(element)
            elif tag == "symbol":  # svgelements would draw it both here and at its <use>
                parent.remove(element)
                element.tag = element.tag.replace("symbol", "g")
                SubElement(parent, element.tag[:-1] + "defs").append(element)


def _paints(colour: Any) -> bool:
    return colour is not None and colour.value is not None


def _rings(source: Source, element: Any) -> Iterator[Complex]:
    if element.values.get("visibility") == "hidden":
        return
    filled = _paints(element.fill)
    path = svgelements.Path(element.segments(transformed=False))
    matrix = element.transform
    for subpath in path.as_subpaths():
        segments = [
            s for s in subpath if not isinstance(s, svgelements.Move) and s.length(error=1e-4) > 0
        ]
        if len(segments) < (2 if filled else 3) and all(
            isinstance(s, svgelements.Linear) for s in segments
        ):
            continue  # a stroke, which encloses nothing
        lengths = np.array([segment.length(error=1e-4) for segment in segments])
        if not filled and abs(segments[0].start - segments[-1].end) > OPEN_GAP * lengths.sum():
            raise source.fault("its path is neither closed nor filled")
        parts = []
        for segment, share in zip(segments, lengths / lengths.sum(), strict=True):
            curved = not isinstance(segment, svgelements.Linear) and len(segments) < POINTS
            count = max(round(POINTS * share), FEWEST_ON_A_CURVE if curved else 1)
            parts.append(as_complex(segment.npoint(np.arange(count) / count)))
        start, end = complex(segments[0].start), complex(segments[-1].end)
        closing = round(POINTS * abs(end - start) / lengths.sum())
        points = np.concatenate([*parts, np.linspace(end, start, closing, endpoint=False)])
        # Points are transformed, not segments: svgelements cannot skew an arc.
        yield (
            complex(matrix.a, matrix.b) * points.real
            + complex(matrix.c, matrix.d) * points.imag
            + complex(matrix.e, matrix.f)
        )
