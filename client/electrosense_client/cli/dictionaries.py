"""`electrosense dictionary`."""

import json
import re
from pathlib import Path
from typing import Annotated, Literal, NamedTuple

import numpy as np
import typer
from rich.columns import Columns
from rich.text import Text
from typer import Argument, Option

from electrosense import Dictionary, InputError
from electrosense.arrays import Complex
from electrosense.model.targets.shape import SIZE_TOLERANCE, Shape
from electrosense.physics.solids.mesh import Mesh
from electrosense.physics.solids.views import shadow
from electrosense.recognition.dictionary import Catalogue, dictionary_for
from electrosense.recognition.similarity import differences
from electrosense.schema.requests import BUILT_IN, ShapeSpec, parse
from electrosense_client.address import DEFAULT_URL
from electrosense_client.cli import options
from electrosense_client.cli.learning import learn
from electrosense_client.cli.sketch import sketch
from electrosense_client.cli.terminal import complain, out, print_json, progress_bar, say, table
from electrosense_client.files.output import write_text
from electrosense_client.files.shapes import (
    conductivity_of,
    drawings_in,
    mirror_image,
    name_for,
    permittivity_of,
    read_dictionary,
    read_shapes,
)
from electrosense_client.files.text import Source
from electrosense_client.rest import Client

app = typer.Typer(no_args_is_help=True, help="Build, inspect and upload dictionaries of shapes.")
HARD, MOST_PAIRS, SKETCH_SIZE = 0.01, 30, 24


@app.command()
def build(
    files: Annotated[
        list[str],
        Argument(
            help="SVG, DXF, pictures, points, STL, OBJ, PLY or JSON, or folders of them; "
            "FILE=10 or FILE=any sets a conductivity"
        ),
    ],
    output: Annotated[Path, Option("--output", "-o", help="The dictionary's JSON file")] = Path(
        "dictionary.json"
    ),
    name: Annotated[str | None, Option(help="By default, the output's")] = None,
    conductivity: Annotated[
        str, Option(help="Relative to the water: a number, insulator, metal or any")
    ] = "3",
    permittivity: Annotated[
        list[str] | None,
        Option(help="Over the water's conductivity: seconds or any; or NAME=SECONDS for one"),
    ] = None,
    size: Annotated[
        list[str] | None,
        Option(help="NAME=WIDTH: a shape's greatest width, in the scan's unit; once for each"),
    ] = None,
    size_tolerance: Annotated[
        float | None,
        Option(help="Either way, over the size; by default 0.1. With no --size, all are to scale"),
    ] = None,
    mirror: Annotated[
        bool, Option("--mirror", help="Add the mirror image of each shape that has a hand")
    ] = False,
    piece: Annotated[
        list[str] | None,
        Option(help="Which piece of a drawing: N, or all for a shape of each; or NAME=N for one"),
    ] = None,
    encoding: options.Encoding = None,
    decimal: options.Decimal = None,
) -> None:
    """Make a dictionary from files, one shape to a drawing."""
    shapes: list[ShapeSpec] = []
    sizes, pieces = _sizes(size or []), _pieces(piece or [])
    each_given = [argument.rpartition("=") for argument in permittivity or ()]
    permittivities = {whose: permittivity_of(seconds) for whose, _, seconds in each_given}
    inputs = _inputs(files, output)
    if unused := pieces.keys() - {"", *(Source(each.path).name for each in inputs)}:
        raise InputError("bad_request", f"piece: there is no drawing named {min(unused)!r}")
    with progress_bar() as bar:
        for path, own, in_folder in bar.track(inputs, description="Reading"):
            chosen = pieces.get(Source(path).name, pieces.get(""))
            source = Source(path, encoding, decimal, piece=chosen)
            material = conductivity_of(own or conductivity)
            try:
                found = read_shapes(source, material, own is not None, permittivities)
            except InputError as error:
                if not in_folder:
                    raise
                complain("warning", f"skipped {error.message}")
                continue
            for shape in found:
                if any(shape.name == other.name for other in shapes):
                    raise source.fault(f"another shape is already named {shape.name!r}")
                if shape.name in sizes or (size_tolerance is not None and not sizes):
                    given = {"size": sizes.get(shape.name), "size_tolerance": size_tolerance}
                    shape = parse(
                        ShapeSpec, dict(shape) | {k: v for k, v in given.items() if v is not None}
                    )
                shapes.append(shape)
                if mirror and (mirrored := mirror_image(shape)):
                    shapes.append(mirrored)
    if not shapes:
        raise InputError("bad_file", "found no file with a shape in it")
    for option, names in (("size", sizes.keys()), ("permittivity", permittivities.keys())):
        if unused := names - {"", *(shape.name for shape in shapes)}:
            raise InputError("bad_request", f"{option}: there is no shape named {min(unused)!r}")
    name = name or name_for(output)
    dictionary = Dictionary({"name": name, "shapes": shapes})
    write_text(output, dictionary.spec.model_dump_json())
    out.print(
        table(
            None,
            ("shape", "conductivity", "size"),
            ((shape.name, _material(shape), _size(shape)) for shape in shapes),
        )
    )
    say(f"Wrote the dictionary {name} to {output}")


def _material(shape: ShapeSpec | Shape) -> str:
    words = "any" if shape.conductivity is None else f"{shape.conductivity:g}"
    seconds = "any" if shape.permittivity is None else f"{shape.permittivity:g} s"
    return words if shape.permittivity == 0 else f"{words}, permittivity {seconds}"


def _outline(shape: Shape) -> Complex:
    return shadow(shape.form) if isinstance(shape.form, Mesh) else shape.form.points


def _size(shape: ShapeSpec) -> str:
    if not (shape.size or shape.size_tolerance):
        return "any"
    width = f"{shape.size:g}" if shape.size else "as drawn"
    return f"{width} ± {shape.size_tolerance or SIZE_TOLERANCE:.0%}"


def _sizes(arguments: list[str]) -> dict[str, float]:
    sizes = {}
    for argument in arguments:
        name, _, width = argument.rpartition("=")
        try:
            sizes[name] = float(width if name else "")
        except ValueError:
            raise InputError("bad_request", f"size: {argument!r} is not NAME=WIDTH") from None
    return sizes


def _pieces(arguments: list[str]) -> dict[str, int | Literal["all"]]:
    """By the drawing's name, which is empty for all drawings."""
    pieces: dict[str, int | Literal["all"]] = {}
    for argument in arguments:
        name, _, which = argument.rpartition("=")
        if not re.fullmatch("all|[0-9]{1,9}", which):
            raise InputError("bad_request", f"piece: {argument!r} is not N, all or NAME=N")
        pieces[name] = "all" if which == "all" else int(which)
    return pieces


class _Input(NamedTuple):
    path: Path
    conductivity: str | None
    in_folder: bool


def _inputs(arguments: list[str], output: Path) -> list[_Input]:
    inputs: list[_Input] = []
    for argument in arguments:
        before, equals, after = argument.rpartition("=")
        path, own = (
            (Path(before), after)
            if equals and not Path(argument).exists()
            else (Path(argument), None)
        )
        if path.is_dir():
            inputs += [_Input(each, own, True) for each in drawings_in(path, without=output)]
        elif path.resolve() == output.resolve():
            raise InputError(
                "bad_file", f"{path}: is also the output; choose another with --output"
            )
        else:
            inputs.append(_Input(path, own, False))
    return inputs


app.command()(learn)


@app.command()
def show(
    dictionary: Annotated[
        str, Argument(help="A file, standard, solids, or a name on the server")
    ] = "standard",
    url: options.Url = DEFAULT_URL,
    token: options.Token = None,
    as_json: options.AsJson = False,
) -> None:
    """Draw the shapes, and list the pairs that are hard to tell apart."""
    if options.is_file(dictionary):
        shapes = read_dictionary(Path(dictionary))
    elif dictionary in BUILT_IN.values():
        shapes = dictionary_for(dictionary)
    else:
        with Client(url, token=token) as client:
            shapes = client.dictionary(dictionary)
    catalogue = Catalogue.of(shapes)
    with progress_bar() as bar:
        apart = np.array(
            [
                differences(catalogue, n)
                for n in bar.track(range(len(shapes)), description="Comparing")
            ]
        )
    apart = np.minimum(apart, apart.T)
    close = sorted((apart[i, j], i, j) for i, j in np.argwhere(np.triu(apart < HARD, 1)).tolist())
    pairs = [(shapes.names[i], shapes.names[j], float(share)) for share, i, j in close]
    if as_json:
        print(json.dumps({"name": shapes.name, "shapes": shapes.names, "hard_pairs": pairs}))
        return
    cards = [
        f"{s.name}\nconductivity {_material(s)}\n{sketch(_outline(s), SKETCH_SIZE)}\n"
        for s in catalogue.shapes
    ]
    out.print(Columns(map(Text, cards), width=SKETCH_SIZE + 1))
    if not pairs:
        say(f"Every pair differs by more than {HARD:.0%} of the signal.")
        return
    say(
        f"Hard to tell apart: {len(pairs)} pairs differ by under {HARD:.0%} of the signal, "
        "from 3 radii away."
    )
    out.print(
        table(
            None,
            ("shape", "and", "differ by"),
            ((a, b, f"{share:.2%}") for a, b, share in pairs[:MOST_PAIRS]),
        )
    )


@app.command()
def push(
    file: Path,
    replace: Annotated[
        bool, Option("--replace", help="Take over the name, for new scans only")
    ] = False,
    encoding: options.Encoding = None,
    url: options.Url = DEFAULT_URL,
    token: options.Token = None,
) -> None:
    """Upload a dictionary to a server."""
    with Client(url, token=token) as client:
        card = client.push_dictionary(read_dictionary(file, encoding), replace=replace)
    say(f"The server has the dictionary {card.name}, of {len(card.shapes)} shapes")


@app.command("list")
def list_(
    url: options.Url = DEFAULT_URL, token: options.Token = None, as_json: options.AsJson = False
) -> None:
    """List a server's dictionaries."""
    with Client(url, token=token) as client:
        cards = client.dictionaries()
    if as_json:
        print_json(list(cards))
    else:
        rows = (
            (c.name, len(c.shapes), ", ".join(c.shapes[:8]) + (", …" if len(c.shapes) > 8 else ""))
            for c in cards
        )
        out.print(table(None, ("name", "shapes", ""), rows))
