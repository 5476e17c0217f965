"""`electrosense study`."""

from itertools import product
from pathlib import Path
from typing import Annotated, Literal

from typer import Option

from electrosense import Dictionary, InputError
from electrosense_client.cli import options
from electrosense_client.cli.terminal import out, print_json, progress_bar, say, table
from electrosense_client.extras import require
from electrosense_client.files.output import write_text
from electrosense_client.study import published
from electrosense_client.study.experiment import Study, run_study


def study(
    scenario_name: Annotated[
        Literal["paper", "sies", "robot"], Option("--scenario", rich_help_panel=options.DIVE)
    ] = "paper",
    noise: Annotated[str, Option(help="Levels, with commas")] = "0.0025,0.01,0.05,0.15,0.5,3,10",
    absolute_noise: Annotated[
        bool,
        Option("--absolute-noise", help="One level on all orbits, relative to the first's RMS"),
    ] = False,
    trials: Annotated[
        int, Option(min=1, help="Of the descriptors, for each shape and level")
    ] = 10_000,
    weighted_trials: Annotated[
        int, Option(min=1, help="How many of those also get weighted scores, which take longer")
    ] = 1000,
    fit_trials: Annotated[int, Option(min=0, help="Of `fit`, for each shape and level")] = 10,
    seed: options.Seed = 0,
    csv: Annotated[Path | None, Option(help="Write every frequency table here")] = None,
    output: Annotated[
        Path | None, Option("--output", "-o", help="Write the same as JSON here")
    ] = None,
    plot: Annotated[
        Path | None, Option(help="Draw recognition against noise here (the `plot` extra)")
    ] = None,
    as_json: options.AsJson = False,
) -> None:
    """Repeat the paper's experiment, with weighted scores and `fit` beside its own."""
    noises = tuple(dict.fromkeys(options.numbers("noise", noise)))
    for path in (csv, output, plot):  # a mistake should not wait until the end to show
        if path:
            path.parent.mkdir(parents=True, exist_ok=True)
    if plot:
        require("matplotlib", "plot")
        if plot.suffix.lower() not in (".png", ".svg", ".pdf"):
            raise InputError("bad_file", f"{plot}: the name must end in .png, .svg or .pdf")
    with progress_bar() as bar:
        task = bar.add_task("Trials", total=1)
        result = run_study(
            scenario_name,
            noises,
            trials,
            fit_trials,
            seed,
            lambda share: bar.advance(task, share),
            absolute_noise,
            weighted_trials,
        )
    if csv:
        write_text(csv, result.csv())
    if output:
        write_text(output, result.model_dump_json())
    if plot:
        from electrosense_client.study.plots import recognition_plot

        recognition_plot(result.mean_rates(), 1 / len(Dictionary.standard()), plot)
    if as_json:
        print_json(result)
    else:
        _print_tables(result, noises)


def _print_tables(result: Study, noises: tuple[float, ...]) -> None:
    names, level = (
        Dictionary.standard().names,
        min(noises, key=lambda noise: abs(noise - published.NOISE)),
    )
    say("Shapes: " + ", ".join(f"{number} {name}" for number, name in enumerate(names, 1)))
    for shape, scores in product(names, ("plain", "weighted")):
        rows = [
            row
            for row in result.rows
            if (row.shape, row.noise) == (shape, level)
            and (row.scores or "weighted") == scores  # `fit` goes beside the weighted scores
            and row.ignorance != "entropy"
        ]
        cells = (
            (row.inverse or row.method, row.bba, *(f"{row.frequencies[n]:.3f}" for n in names))
            for row in rows
        )
        say(f"\nNamed when the target is {shape}, at noise {level:g}, with {scores} scores")
        out.print(table(None, ("", "BBA", *map(str, range(1, len(names) + 1))), cells))
    _print_beside_the_paper(result, level)
    means = (
        (key, *(f"{rates[noise]:.3f}" for noise in noises))
        for key, rates in sorted(result.mean_rates().items())
    )
    say("\nMean recognition, by noise")
    out.print(table(None, ("", *(f"{noise:g}" for noise in noises)), means))


def _print_beside_the_paper(result: Study, level: float) -> None:
    ours = {
        (row.inverse, row.shape, row.scores, row.bba): row.frequencies[row.shape]
        for row in result.rows
        if row.noise == level and row.ignorance != "entropy"
    }
    rows = []
    for (inverse, shape), rates in published.RATES.items():
        rows.append((inverse, shape, "the paper", *(f"{rate:.3f}" for rate in rates)))
        for scores in ("plain", "weighted"):
            own = (ours[inverse, shape, scores, bba] for bba in published.FUSIONS)
            rows.append(("", "", scores, *(f"{rate:.3f}" for rate in own)))
    say(
        f"\nRecognition at noise {level:g}, beside the paper's at {published.NOISE:g}. The paper's "
        "fish, outlines and unit of noise are unpublished, so the set-ups differ."
    )
    out.print(table(None, ("inverse", "shape", "scores", *published.FUSIONS), rows))
