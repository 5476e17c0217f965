"""The outlines in an SVG drawing, in its own units and with y upward."""

import io
import math
import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import shapely
import svgelements
from shapely import Geometry

from electrosense.arrays import Complex, as_pairs
from electrosense_client.files.drawings import paint, svg_paths
from electrosense_client.files.drawings.crossings import check_crossings
from electrosense_client.files.drawings.lines import GAP, extent
from electrosense_client.files.drawings.paint import Mark
from electrosense_client.files.drawings.pieces import chosen, thinned
from electrosense_client.files.drawings.svg_document import Document
from electrosense_client.files.drawings.svg_style import colour_of
from electrosense_client.files.text import Source

POINTS, FEWEST_A_SHAPE, MOST_A_SHAPE = 40_000, 48, 8192
SHADOW = 0.75  # a filtered part that is less opaque than this is one
SHADOW_LEFT_OUT = "a soft part is taken for a shadow, and left out"
CAPS, JOINS = {"round": "round", "square": "square"}, {"round": "round", "bevel": "bevel"}


def read_svg(source: Source) -> list[Complex]:
    with source.parsing("the drawing cannot be understood"), np.errstate(all="ignore"):
        document = Document(source)
        with source.parsing("a path or a length in it cannot be understood"):
            painter = _Painter(document)
            check_crossings(source, painter.all_runs())
        marks = list(painter.marks(painter.root))
        if not any(mark.opacity > paint.FAINTEST for mark in marks):  # a bare cutting path
            marks = [replace(m, colour=paint.BLACK, opacity=1) for m in marks if m.pen is not None]
        figure = paint.seen(marks, document.page)
    if painter.unread and not figure.pieces:
        raise source.fault(f"its {min(painter.unread)} is all it holds; draw the outline as a path")
    unread = (f"its {kind} is not part of the outline" for kind in painter.unread)
    for doubt in sorted(painter.doubts.union(unread)):
        source.warn(doubt)
    pieces = chosen(source, figure)
    if document.page and not all(document.page.buffer(document.page.length / 200).covers(pieces)):
        source.warn("the shape reaches beyond the page, and is taken whole")
    return [thinned(piece).conj() for piece in pieces]


class _Painter:
    def __init__(self, document: Document) -> None:
        self._fading = document.fading
        self.doubts: set[str] = set()
        self.root = svgelements.SVG.parse(io.BytesIO(document.plain), reify=False, on_error="raise")
        self.unread: set[str] = set()
        shapes = sum(isinstance(each, svgelements.Shape) for each in self.root.elements())
        self._points = int(np.clip(POINTS / max(shapes, 1), FEWEST_A_SHAPE, MOST_A_SHAPE))
        self._windows: dict[tuple[str, str], Geometry] = {}
        self._runs: dict[int, list[Complex]] = {}  # by the shape's id

    def all_runs(self) -> list[Complex]:
        """Of every shape, those of clipping paths and masks included."""
        named = self.root.objects.values()
        windows = (each for each in named if isinstance(each, svgelements.ClipPath))
        nodes = [self.root, *windows]
        while nodes:
            node = nodes.pop()
            if isinstance(node, svgelements.Shape):
                self._runs_of(node)
            elif isinstance(node, list):
                nodes += node
        return [run for runs in self._runs.values() for run in runs]

    def marks(self, node: Any, opacity: float = 1, clip: Geometry | None = None) -> Iterator[Mark]:
        """In the order in which they are painted."""
        own = node.values.get("attributes", {})
        opacity *= _share(own.get("opacity"))
        if _name(own.get("filter", "")) and 0 < opacity * _share(own.get("fill-opacity")) < SHADOW:
            self.doubts.add(SHADOW_LEFT_OUT)
            opacity = 0
        elif _name(own.get("filter", "")) and opacity:
            self.doubts.add("its filters are not applied")
        for kind in ("clip-path", "mask"):
            if (window := self._window(kind, own.get(kind, ""), node)) is not None:
                clip = window if clip is None else clip.intersection(window)
        hidden = node.values.get("visibility") in ("hidden", "collapse")
        if "unread" in own and opacity and not hidden:
            self.unread.add(own["unread"])
        elif isinstance(node, list):
            for child in node:
                yield from self.marks(child, opacity, clip)
        elif isinstance(node, svgelements.Shape) and not hidden:
            yield from self._of_shape(node, opacity, clip)

    def _runs_of(self, shape: Any) -> list[Complex]:
        if id(shape) not in self._runs:
            self._runs[id(shape)] = svg_paths.runs(shape, self._points)
        return self._runs[id(shape)]

    def _of_shape(self, shape: Any, opacity: float, clip: Geometry | None) -> Iterator[Mark]:
        style, runs = shape.values, self._runs_of(shape)
        colour, share = self._paint(style, "fill")
        if opacity and (fading := self._fading.get(_name(style["fill"]))):
            shadow = fading == "radialGradient"
            self.doubts.add(SHADOW_LEFT_OUT if shadow else "a fill that fades out counts whole")
            share *= not shadow
        if share and not (area := svg_paths.filled(runs, style.get("fill-rule"))).is_empty:
            yield Mark(area, colour, opacity * share, clip=clip)
        if any(_name(value) for key, value in style.items() if key.startswith("marker")):
            self.doubts.add("its markers, such as arrowheads, are not part of the outline")
        colour, share = self._paint(style, "stroke")
        if runs:
            lines = shapely.MultiLineString([as_pairs(run) for run in runs])
            width = shape.stroke_width if isinstance(shape.stroke_width, float) else 1.0
            pen = width * math.sqrt(abs(shape.transform.determinant))
            if "stroke-width" not in style or "non-scaling" in style.get("vector-effect", ""):
                pen = min(pen, GAP * extent(lines))  # it is meant as a line, however small the unit
            yield Mark(
                lines,
                colour,
                opacity * share * (width != 0),
                pen,
                CAPS.get(style.get("stroke-linecap"), "flat"),
                JOINS.get(style.get("stroke-linejoin"), "mitre"),
                clip,
            )

    def _paint(self, style: dict[str, str], kind: str) -> tuple[paint.Colour, float]:
        text, share = style[kind].strip(), _share(style.get(f"{kind}-opacity"))
        if text.lower() == "none":
            return paint.BLACK, 0.0
        if rgba := colour_of(style["color"] if text.lower() == "currentcolor" else text):
            return rgba[:3], share * rgba[3]
        if not _name(text):
            self.doubts.add(f"the colour {text[:40]!r} is not understood, and is taken to show")
        return paint.VARIED, share

    def _window(self, kind: str, link: str, node: Any) -> Geometry | None:
        """What a clipping path or a mask lets through."""
        if not isinstance(target := self.root.objects.get(name := _name(link)), list):
            return None
        rules: dict[str, str] = target.values  # type: ignore[attr-defined]
        if "objectBoundingBox" in (rules.get("clipPathUnits"), rules.get("maskContentUnits")):
            self.doubts.add(f"a {kind} in units of its object's box is not applied")
            return None
        if (key := (kind, name)) not in self._windows:
            marks = [mark for child in target for mark in self.marks(child)]
            if kind == "clip-path":
                lines = (mark.geometry for mark in marks if mark.pen is not None)
                areas = (svg_paths.filled(svg_paths.points_of(each), "evenodd") for each in lines)
                self._windows[key] = shapely.union_all(list(areas))
            else:
                by_alpha = rules.get("mask-type") == "alpha"
                self._windows[key] = paint.region(marks, paint.VARIED if by_alpha else paint.BLACK)
        m = svgelements.Matrix(node.values.get("transform", ""))
        placed = shapely.affinity.affine_transform(
            self._windows[key], [m.a, m.c, m.b, m.d, m.e, m.f]
        )
        return shapely.make_valid(placed)


def _name(link: str) -> str:
    found = re.search(r"url\(\W*#([^)'\"\s]+)", link)
    return found[1] if found else ""


def _share(text: str | None) -> float:
    match = re.fullmatch(r"\s*([-+\d.eE]+)(%?)\s*", text or "")
    return min(max(float(match[1]) / (100 if match[2] else 1), 0), 1) if match else 1.0
