"""`electrosense plan`."""

from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, get_args

from pydantic import BaseModel
from typer import Option

from electrosense import InputError
from electrosense.recognition.dictionary import built_in
from electrosense.schema.requests import BUILT_IN, HIGHEST_ORDER, HIGHEST_SOLID_ORDER
from electrosense_client.cli import options
from electrosense_client.cli.terminal import complain, out, print_json, say, table
from electrosense_client.files.shapes import read_dictionary
from electrosense_client.simulator import scenarios
from electrosense_client.simulator.scene import Scene, find_target
from electrosense_client.study import planning
from electrosense_client.study.planning import InversePlan, OrbitPlan, Plan

USUAL_SHAPE = {2: "circle", 3: "sphere"}


class SideBySide(BaseModel):
    sensors: list[str]
    plans: list[Plan]


def plan(
    scenario_names: Annotated[
        list[str] | None,
        Option(
            "--scenario",
            help=f"One of {', '.join(get_args(scenarios.Name))}; by default robot",
            rich_help_panel=options.DIVE,
        ),
    ] = None,
    sensors: Annotated[
        list[Path] | None,
        Option("--sensor", help="A sensor's file. Give two, or two scenarios, to compare them"),
    ] = None,
    noise: options.Noise = 0.05,
    radii: options.Radii = None,
    frames: options.Frames = None,
    tank: options.Tank = None,
    receptors: options.Receptors = None,
    order: Annotated[int | None, Option(min=1, max=HIGHEST_ORDER, help="For every orbit")] = None,
    shape: Annotated[
        str | None,
        Option(
            help="The target to expect; by default circle, or sphere", rich_help_panel=options.DIVE
        ),
    ] = None,
    scale: options.Scale = None,
    dictionary: Annotated[Path | None, Option(help="The file that the shape is from")] = None,
    as_json: options.AsJson = False,
) -> None:
    """Predict each orbit's errors before anyone dives, for one sensor or two."""
    chosen: list[tuple[str, Path | None]] = [(str(each), each) for each in sensors or ()]
    if sensors and scenario_names:
        complain("warning", "--scenario is ignored, since --sensor takes its place")
    chosen = chosen or [(each, None) for each in scenario_names or ["robot"]]
    if len(chosen) > 2:
        raise InputError(
            "bad_request", f"plan takes one sensor or two, but {len(chosen)} were given"
        )
    settings = [
        options.chosen_scenario(name, sensor, receptors, frames, radii, tank).at(())
        for name, sensor in chosen
    ]
    dimension, *others = {each.request.sensor.dimension for each in settings}
    if others:
        raise InputError("bad_request", "one sensor is in the plane, and one in three dimensions")
    if dimension == 3 and (order or 0) > HIGHEST_SOLID_ORDER:
        raise InputError(
            "bad_request", f"--order: at most {HIGHEST_SOLID_ORDER} in three dimensions"
        )
    shapes = read_dictionary(dictionary).spec if dictionary else built_in(BUILT_IN[dimension])
    settings[0].request.check_dictionary(shapes.name, shapes.dimension)
    # Both meet the same target, which must suit the smaller.
    target, scale = (
        find_target(shape or USUAL_SHAPE[dimension], shapes),
        scale or min(s.scale for s in settings),
    )
    plans = [planning.plan(Scene(each, target, scale=scale), noise, order) for each in settings]
    names = [name for name, _ in chosen]
    if as_json:
        print_json(SideBySide(sensors=names, plans=plans) if len(plans) > 1 else plans[0])
        return
    counts = " and ".join(dict.fromkeys(str(each.frames) for each in settings))
    moves = not all(each.request.stands_still for each in settings)
    say(
        f"A {target.name} of radius {scale:.3g}, noise {noise:g}, "
        f"{counts} frames{' an orbit' * moves}\n"
    )
    if len(plans) > 1:
        out.print(table(None, ("", *names), _side_by_side(*plans)))
    else:
        _describe(plans[0], moves)
    if any(orbit.least_squares is None for each in plans for orbit in each.orbits):
        say("\nUndetermined: the readings cannot fix a free CGPT. The fit of a shape needs none.")
    for orbit in (orbit for each in plans for orbit in each.orbits if orbit.too_close):
        complain(
            "warning", f"at radius {orbit.radius:.3g} the target is too close for the expansion"
        )


def _describe(result: Plan, moves: bool) -> None:
    rows = [
        (
            _radius(orbit),
            orbit.angle_of_view_degrees and f"{orbit.angle_of_view_degrees:.0f}°",
            inverse,
            _resolved(orbit, part),
            _percentages(part),
        )
        for orbit in result.orbits
        for inverse, part in (("least_squares", orbit.least_squares), ("greville", orbit.greville))
    ]
    columns = "radius", "view", "inverse", "orders resolved", "% error of order 1, 2, …"
    out.print(table(None, columns, rows))
    say("\nThe signal, and the least errors that a fit of the right shape can have")
    of_fits = [{"radius": _radius(orbit)} | _of_a_fit(orbit) for orbit in result.orbits]
    out.print(table(None, tuple(of_fits[0]), (each.values() for each in of_fits)))
    if moves and result.spectrum_by_degrees:  # a still sensor sees from all sides
        say("\nThe receptor matrix's eigenvalues against the angle of view, largest first")
        spectra = (
            (f"{degrees}°", " ".join(f"{value:.1e}" for value in values))
            for degrees, values in result.spectrum_by_degrees.items()
        )
        out.print(table(None, ("view", "eigenvalues"), spectra))


def _side_by_side(*plans: Plan) -> Iterator[tuple[str | None, ...]]:
    """For each orbit in turn, a row for each figure and a column for each sensor."""
    for number in range(max(len(each.orbits) for each in plans)):
        columns = [
            _figures(each.orbits[number]) if number < len(each.orbits) else {} for each in plans
        ]
        for label in max(columns, key=len):
            yield label, *(each.get(label) for each in columns)


def _figures(orbit: OrbitPlan) -> dict[str, str | None]:
    part = orbit.least_squares
    of_orders = {
        "orders resolved": _resolved(orbit, part),
        "% error of order 1, 2, …": _percentages(part),
    }
    return {"radius": _radius(orbit)} | {
        f"  {k}": v for k, v in (_of_a_fit(orbit) | of_orders).items()
    }


def _of_a_fit(orbit: OrbitPlan) -> dict[str, str | None]:
    signal = orbit.signal_over_baseline
    return {
        "% signal over baseline": None if signal is None else f"{100 * signal:.2g}",
        "error of place": "  ".join(map(_error, orbit.position_error)),
        "% error of size": _error(orbit.size_error and 100 * orbit.size_error),
    }


def _error(value: float | None) -> str:
    return "unseen" if value is None else f"{value:.2g}"


def _radius(orbit: OrbitPlan) -> str:
    return f"{orbit.radius:.3g}" if orbit.radius else "still"


def _resolved(orbit: OrbitPlan, part: InversePlan | None) -> str:
    return f"{part.resolving_order} of {orbit.order}" if part else "undetermined"


def _percentages(part: InversePlan | None) -> str | None:
    return "  ".join(f"{100 * error:.3g}" for error in part.relative_errors) if part else None
