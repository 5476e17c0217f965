"""Outlines, meshes and dictionaries from users' files."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from electrosense import Dictionary, InputError
from electrosense.arrays import Complex, as_complex, as_pairs
from electrosense.physics.outline import Outline
from electrosense.physics.solids.lathe import spec_of
from electrosense.physics.solids.repair import closed_mesh
from electrosense.physics.solids.tensors import PANELS
from electrosense.physics.solids.volume import VOLUME
from electrosense.recognition.dictionary import Catalogue
from electrosense.recognition.similarity import differences
from electrosense.schema.requests import DictionarySpec, ShapeSpec, parse
from electrosense_client.files.drawings.dxf import read_dxf
from electrosense_client.files.drawings.picture import is_picture, read_picture
from electrosense_client.files.drawings.points import read_outline_points
from electrosense_client.files.drawings.svg import read_svg
from electrosense_client.files.meshes import MESHES, read_mesh
from electrosense_client.files.nested import read_json
from electrosense_client.files.sheets import TABLES
from electrosense_client.files.text import Source

MATERIALS = {"insulator": 0.0, "metal": 1e6, "conductor": 1e6, "any": None}
POINTS = (*TABLES, ".xy", ".xyz")
READERS = {".svg": read_svg, ".svgz": read_svg, ".dxf": read_dxf}
READERS |= dict.fromkeys(POINTS, read_outline_points)
# Other pictures come last. A text file beside a drawing is more likely a note than its points.
EXACT_FIRST = (".json", ".svg", ".svgz", ".csv", ".tsv", ".dat", ".png", ".dxf", *POINTS, *MESHES)
OWN_MIRROR_IMAGE = {2: 5e-4, 3: 2e-3}  # of the signal


def read_outline(source: Source) -> Complex:
    if source.suffix != ".json":
        return _outlines(source)[0]
    shapes = read_shapes(source, MATERIALS["metal"])
    if len(shapes) > 1 or shapes[0].outline is None:
        held = f"{len(shapes)} shapes" if len(shapes) > 1 else "a mesh"
        raise source.fault(f"holds {held}, where one outline is needed")
    return as_complex(shapes[0].outline)


def drawings_in(folder: Path, without: Path) -> list[Path]:
    """Of files that share a name, such as a tracing and its photograph, only the most exact."""
    paths = [each for each in sorted(folder.iterdir()) if each.resolve() != without.resolve()]
    sources = [Source(path) for path in paths if not path.name.startswith(".")]
    ranks = {suffix: EXACT_FIRST.index(suffix) for suffix in EXACT_FIRST}
    best: dict[str, Source] = {}
    for source in sorted(sources, key=lambda each: ranks.get(each.suffix, len(ranks))):
        name = source.path.name if source.suffix == ".json" else source.name  # it names its shapes
        if not (source.path.is_file() and _is_drawing(source)):
            source.warn("skipped, since it is not a drawing, a picture or a list of points")
        elif best.setdefault(name, source) is not source:
            source.warn(f"skipped for {best[name].path.name}, which has its name")
    return sorted(source.path for source in best.values())


def _is_drawing(source: Source) -> bool:
    return source.suffix in EXACT_FIRST or is_picture(source.suffix)


def _outlines(source: Source) -> list[Complex]:
    if source.suffix in MESHES:
        raise source.fault("is a mesh, where an outline is needed")
    if not _is_drawing(source):
        raise source.fault(
            "the name must end in .svg, .dxf, .csv, .json, .stl, .obj, .ply, or as a picture's does"
        )
    with source.blamed():
        return READERS.get(source.suffix, read_picture)(source)


def read_shapes(
    source: Source,
    conductivity: float | None,
    overrides: bool = False,
    permittivities: Mapping[str, float | None] | None = None,
) -> list[ShapeSpec]:
    """JSON may hold points, a shape or a dictionary, whose conductivities `overrides` replaces.

    `permittivities` are by a shape's name, which is empty for all that have none of their own.
    """
    content: Any
    if source.suffix == ".json":
        content = read_json(source)
    elif source.suffix in MESHES:
        content = {"mesh": spec_of(read_mesh(source, PANELS))}
    else:
        outlines = [as_pairs(outline).tolist() for outline in _outlines(source)]
        numbered = [
            {"name": f"{source.name}-{n}", "outline": each} for n, each in enumerate(outlines, 1)
        ]
        content = numbered if len(outlines) > 1 else outlines[0]
    if isinstance(content, dict):
        entries = content.get("shapes", [content])
    elif (
        isinstance(content, list)
        and content
        and all(isinstance(e, dict) and e.keys() & {"outline", "mesh"} for e in content)
    ):
        entries = content
    else:
        entries = [{"outline": content}]
    if not isinstance(entries, list) or not all(isinstance(entry, dict) for entry in entries):
        raise source.fault("shapes: must be a list of objects")
    given, seconds = {"conductivity": conductivity}, permittivities or {}
    defaults = {"name": source.name, "permittivity": seconds.get("", 0.0)} | given
    entries = [defaults | entry | (given if overrides else {}) for entry in entries]
    for entry in entries:
        entry["permittivity"] = seconds.get(str(entry["name"]), entry["permittivity"])
    with source.blamed():
        shapes = [parse(ShapeSpec, entry) for entry in entries]
        for shape in shapes:
            try:
                if shape.mesh:
                    closed_mesh(shape.mesh.vertices, shape.mesh.faces)
                else:
                    Outline(as_complex(shape.outline or ()))
            except InputError as error:
                raise error.within(f"shape {shape.name!r}") if len(shapes) > 1 else error from None
    return shapes


def read_dictionary(path: Path, encoding: str | None = None) -> Dictionary:
    source = Source(path, encoding)
    with source.blamed():
        return Dictionary(parse(DictionarySpec, read_json(source)))


def conductivity_of(text: str) -> float | None:
    try:
        return MATERIALS[text.lower()] if text.lower() in MATERIALS else min(float(text), 1e12)
    except ValueError:
        raise InputError(
            "bad_request", f"conductivity: {text!r} is not a number, insulator, metal or any"
        ) from None


def permittivity_of(text: str) -> float | None:
    try:
        return None if text.lower() == "any" else float(text)
    except ValueError:
        raise InputError("bad_request", f"permittivity: {text!r} is not seconds, or any") from None


def mirror_image(shape: ShapeSpec) -> ShapeSpec | None:
    """None if turning the shape gives the same."""
    image: dict[str, Any] = {"name": f"{shape.name[:180]} (mirrored)"}
    if shape.mesh:
        vertices = [(-x, y, z) for x, y, z in shape.mesh.vertices]
        image["mesh"] = shape.mesh.model_copy(update={"vertices": vertices})
        if shape.cgpt:
            mirror = np.diag([-1.0, 1, 1])
            image["cgpt"] = VOLUME.moved(np.array(shape.cgpt), factor=mirror).tolist()
    else:
        image["outline"] = [(-x, y) for x, y in shape.outline or ()]
    mirrored = shape.model_copy(update=image)
    pair = Dictionary(DictionarySpec(name="pair", shapes=[shape, mirrored]))
    return (
        mirrored
        if differences(Catalogue.of(pair), 0)[1] > OWN_MIRROR_IMAGE[pair.spec.dimension]
        else None
    )


def name_for(file: Path) -> str:
    """For a dictionary that is written there."""
    return re.sub(r"[^A-Za-z0-9_-]+", "-", file.stem).strip("-_")[:64] or "shapes"
