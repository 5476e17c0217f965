"""`electrosense evaluate`."""

import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from electrosense import InputError, Scan
from electrosense_client.cli import options
from electrosense_client.cli.groups import Judging, Reading, with_groups
from electrosense_client.cli.recordings import each_frame
from electrosense_client.cli.terminal import complain, out, print_json, progress_bar, say, table
from electrosense_client.evaluation import labels as labelling
from electrosense_client.evaluation.results import UNKNOWN, UNREAD, Evaluation, Outcome
from electrosense_client.figures import result
from electrosense_client.figures.confusion import write_confusion
from electrosense_client.files.output import write_text
from electrosense_client.files.sensors import read_sensor_file
from electrosense_client.files.shapes import read_dictionary
from electrosense_client.files.text import FileWarning, Source
from electrosense_client.study.trials import in_parallel

NOT_READ = 2  # the exit code, as for any other bad input


@dataclass(frozen=True)
class _Job:
    """One recording, for another process."""

    path: Path
    name: str
    label: str | None
    reading: Reading
    judging: Judging
    dictionary: str | None

    def run(self) -> tuple[Outcome, list[str]]:
        """Its outcome, and the warnings that reading it gave."""
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", FileWarning)
            try:
                recording = self.reading.opened(self.path)
                with Source(self.path).blamed():
                    scan = Scan(self.judging.amended(recording.request, self.dictionary))
                refusals, refused = each_frame(self.path, recording, scan.add)
                if refused:
                    Source(self.path).warn(f"frames refused: {refused}, as for {refusals[0][1]}")
                outcome = Outcome.of(self.name, self.label, scan.status().verdict)
            except (InputError, OSError) as error:
                outcome = Outcome(
                    file=self.name,
                    label=self.label,
                    result="not read",
                    answer=UNREAD,
                    reason=str(error),
                )
        return outcome, [str(each.message) for each in caught if each.category is FileWarning]


@with_groups
def evaluate(
    folder: Annotated[Path, Argument(help="Of recordings", exists=True, file_okay=False)],
    *,
    labels: Annotated[
        Path | None,
        Option(
            help="A table with the columns file and label. By default it is labels.csv in the "
            "folder; with none, each folder within is named for its recordings' label"
        ),
    ] = None,
    csv: Annotated[Path | None, Option(help="Write a row for each recording here")] = None,
    plot: Annotated[
        Path | None, Option(help="Draw the confusion matrix here (the `plot` extra)")
    ] = None,
    jobs: Annotated[
        int | None, Option(min=1, help="Recordings at a time; by default one for each core")
    ] = None,
    reading: Reading,
    dictionary: options.DictionaryFile = None,
    judging: Judging,
    as_json: options.AsJson = False,
) -> None:
    """Classify a folder of recordings, and compare their verdicts with their labels."""
    labels = labels or labelling.usual_labels(folder)
    own_files = (labels, csv, reading.sensor, reading.baseline_file, reading.poses)
    recordings = list(labelling.recordings_in(folder, {p.resolve() for p in own_files if p}))
    if labels:
        known = labelling.read_labels(Source(labels, reading.encoding), folder, recordings)
    else:
        known = labelling.by_their_folders(folder, recordings)
    if not known:
        raise Source(labels or folder).fault("holds no recording")
    if plot and not any(known.values()):
        raise InputError("bad_request", "--plot draws the confusion matrix, which needs --labels")
    _check_ahead(reading, dictionary, csv, plot)

    work = [
        _Job(path, _relative(path, folder), label, reading, judging, dictionary)
        for path, label in known.items()
    ]
    with progress_bar() as bar:
        done = in_parallel(_Job.run, work, jobs)
        outcomes, said = zip(*bar.track(done, len(work), description="Classifying"), strict=True)
    for message in dict.fromkeys(message for own in said for message in own):
        complain("warning", message)
    evaluation = Evaluation.of(outcomes)
    if csv:
        write_text(csv, evaluation.csv())
    if plot:
        write_confusion(plot, evaluation)
    if as_json:
        print_json(evaluation)
    else:
        _describe(evaluation)
    if unread := [each for each in outcomes if each.result == "not read"]:
        for each in unread:
            complain("error", each.reason)
        raise typer.Exit(NOT_READ)


def _check_ahead(
    reading: Reading, dictionary: str | None, csv: Path | None, plot: Path | None
) -> None:
    """A mistake should not wait until the end to show, nor show once for every recording."""
    if plot:
        result.check_installed()
        if plot.suffix.lower() not in result.SUFFIXES:
            raise Source(plot).fault(f"the name must end in one of {', '.join(result.SUFFIXES)}")
    for path in filter(None, (csv, plot)):
        path.parent.mkdir(parents=True, exist_ok=True)
    if reading.sensor:
        read_sensor_file(reading.sensor)
    if dictionary and options.is_file(dictionary):
        read_dictionary(Path(dictionary))


def _relative(path: Path, folder: Path) -> str:
    return (path.relative_to(folder) if path.is_relative_to(folder) else path).as_posix()


def _describe(evaluation: Evaluation) -> None:
    rows = (
        (
            each.file,
            each.label,
            each.answer,
            each.state,
            each.result,
            " ".join(each.warnings) or None,
        )
        for each in evaluation.recordings
    )
    out.print(table(None, ("file", "label", "answer", "state", "result", "warnings"), rows))
    if not evaluation.labelled:
        say("\nNo recording has a label. Give them with --labels, for a confusion matrix.")
        return
    say("\nEach label's recordings, by their answer")
    counts = (
        (label, *(n or "·" for n in row.values())) for label, row in evaluation.confusion.items()
    )
    out.print(table(None, ("label", *evaluation.answers), counts))
    # A label that is misspelt would otherwise pass for a stranger's, unseen.
    strangers = {each.label or "" for each in evaluation.recordings if each.right_answer == UNKNOWN}
    if strangers:
        say(f"\nNot in the dictionary, so {UNKNOWN} is right: {', '.join(sorted(strangers))}")
    say(
        f"\nOf {evaluation.labelled} recordings {evaluation.right} are right, and "
        f"{evaluation.identified_and_right} of those identified. Identified and wrong: "
        f"{evaluation.identified_and_wrong}."
    )
