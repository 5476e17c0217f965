"""Outlines and dictionaries from users' files."""

from pathlib import Path
from typing import Any

import numpy as np

from electrosense import Dictionary, InputError
from electrosense.arrays import Complex, as_complex, as_pairs
from electrosense.physics.outline import Outline
from electrosense.recognition.dictionary import Catalogue
from electrosense.recognition.similarity import differences
from electrosense.schema.requests import DictionarySpec, ShapeSpec, parse
from electrosense_client.files.image import read_image
from electrosense_client.files.svg import read_svg
from electrosense_client.files.table import Table
from electrosense_client.files.text import Source

MATERIALS = {"insulator": 0.0, "metal": 1e6, "conductor": 1e6, "any": None}
TABLES = (".csv", ".tsv", ".txt", ".dat")
SUFFIXES = (*TABLES, ".svg", ".png", ".json")
OWN_MIRROR_IMAGE = 5e-4  # of the signal


def read_points(source: Source) -> Complex:
    with source.open() as file:
        table = Table(
            source, source.lines(file), lambda names: {"x", "y"} <= names, "x and y", ("x", "y")
        )
        columns = [table.column(name) or 0 for name in "xy"]
        table.length_unit(*columns)
        numbers, points = table.numbers(columns), []
        for row in table.rows:
            table.check_width(row)
            x, y = (
                numbers.read(row.cells[i], row.line, name)
                for i, name in zip(columns, "xy", strict=True)
            )
            if not abs(x) + abs(y) < 1e12:
                raise source.fault("x and y must both be finite numbers", row.line)
            points.append(complex(x, y))
    return np.array(points)


def read_outline(source: Source) -> Complex:
    suffix = source.path.suffix.lower()
    if suffix not in SUFFIXES:
        raise source.fault("the name must end in .svg, .png, .csv or .json")
    if suffix == ".json":
        shapes = read_shapes(source, MATERIALS["metal"])
        if len(shapes) > 1:
            raise source.fault(f"holds {len(shapes)} shapes, where one outline is needed")
        return as_complex(shapes[0].outline)
    return {".svg": read_svg, ".png": read_image}.get(suffix, read_points)(source)


def read_shapes(
    source: Source, conductivity: float | None, overrides: bool = False
) -> list[ShapeSpec]:
    """JSON may hold points, a shape or a dictionary, whose conductivities `overrides` replaces."""
    content: Any
    if source.path.suffix.lower() == ".json":
        content = source.json()
    else:
        content = as_pairs(read_outline(source)).tolist()
    if isinstance(content, dict):
        entries = content.get("shapes", [content])
    elif (
        isinstance(content, list)
        and content
        and all(isinstance(e, dict) and "outline" in e for e in content)
    ):
        entries = content
    else:
        entries = [{"outline": content}]
    if not isinstance(entries, list) or not all(isinstance(entry, dict) for entry in entries):
        raise source.fault("shapes: must be a list of objects")
    given = {"conductivity": conductivity}
    with source.blamed():
        shapes = [
            parse(
                ShapeSpec, {"name": source.path.stem} | given | entry | (given if overrides else {})
            )
            for entry in entries
        ]
        for shape in shapes:
            try:
                Outline(as_complex(shape.outline))
            except InputError as error:
                raise error.within(f"shape {shape.name!r}") if len(shapes) > 1 else error from None
    return shapes


def read_dictionary(path: Path, encoding: str | None = None) -> Dictionary:
    source = Source(path, encoding)
    with source.blamed():
        return Dictionary(parse(DictionarySpec, source.json()))


def conductivity_of(text: str) -> float | None:
    try:
        return MATERIALS[text.lower()] if text.lower() in MATERIALS else min(float(text), 1e12)
    except ValueError:
        raise InputError(
            "bad_request", f"conductivity: {text!r} is not a number, insulator, metal or any"
        ) from None


def mirror_image(shape: ShapeSpec) -> ShapeSpec | None:
    """None if turning the shape gives the same."""
    outline = [(-x, y) for x, y in shape.outline]
    mirrored = shape.model_copy(
        update={"name": f"{shape.name[:180]} (mirrored)", "outline": outline}
    )
    pair = Dictionary(DictionarySpec(name="pair", shapes=[shape, mirrored]))
    return mirrored if differences(Catalogue.of(pair), 0)[1] > OWN_MIRROR_IMAGE else None
