"""An outline from an SVG drawing, in the drawing's own units and with y upward."""

import io
from collections.abc import Iterator
from typing import Any
from xml.etree.ElementTree import ParseError, tostring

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
        rings = [ring for element in drawing.elements() for ring in _rings(source, element)]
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
    reuses = 0
    for element in root.iter():
        tag = element.tag.rpartition("}")[2]
        links = [value for name, value in element.attrib.items() if name.endswith("href")]
        if tag == "image" or (tag == "use" and not all(link.startswith("#") for link in links)):
            raise source.fault(
                f"its <{tag}> refers to a picture or another file; draw the outline as a path"
            )
        if tag in ("text", "clipPath", "mask"):
            source.warn(f"its <{tag}> is not part of the outline")
        reuses += tag == "use"
    if reuses > MOST_REUSES:
        raise source.fault(f"has {reuses} <use> elements; the limit is {MOST_REUSES}")
    for name in ("width", "height", "viewBox"):
        if "none" not in root.get("preserveAspectRatio", ""):
            root.attrib.pop(name, None)
    try:
        return bytes(tostring(root))
    except RecursionError:
        raise source.fault("the XML is nested too deeply") from None


def _rings(source: Source, element: Any) -> Iterator[Complex]:
    if not isinstance(element, svgelements.Shape) or element.values.get("visibility") == "hidden":
        return
    filled = element.fill is not None and element.fill.value is not None
    path = svgelements.Path(element.segments(transformed=False))
    matrix = element.transform
    for subpath in path.as_subpaths():
        segments = [
            s for s in subpath if not isinstance(s, svgelements.Move) and s.length(error=1e-4) > 0
        ]
        if len(segments) < 3 and all(isinstance(s, svgelements.Linear) for s in segments):
            continue  # a stroke, which encloses nothing
        lengths = np.array([segment.length(error=1e-4) for segment in segments])
        if not filled and abs(segments[0].start - segments[-1].end) > OPEN_GAP * lengths.sum():
            raise source.fault("its path is neither closed nor filled")
        parts = []
        for segment, share in zip(segments, lengths / lengths.sum(), strict=True):
            curved = not isinstance(segment, svgelements.Linear) and len(segments) < POINTS
            count = max(round(POINTS * share), FEWEST_ON_A_CURVE if curved else 1)
            parts.append(as_complex(segment.npoint(np.arange(count) / count)))
        points = np.append(np.concatenate(parts), complex(segments[-1].end))
        if abs(points[-1] - points[0]) < lengths.sum() / POINTS / 4:
            points = points[:-1]
        # Points are transformed, not segments: svgelements cannot skew an arc.
        yield (
            complex(matrix.a, matrix.b) * points.real
            + complex(matrix.c, matrix.d) * points.imag
            + complex(matrix.e, matrix.f)
        )
