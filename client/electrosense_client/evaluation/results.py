"""Each recording's verdict beside its label, and the counts of them all."""

import csv
import io
from collections import Counter
from collections.abc import Sequence
from typing import Literal

from pydantic import BaseModel, Field

from electrosense import Verdict
from electrosense.schema.reports import State
from electrosense_client.conclusions import nothing_fits
from electrosense_client.files.output import inert

EMPTY = ("none", "empty", "water", "nothing")  # the labels of a recording with no object
# The confusion matrix's columns that are no shape. Their brackets keep them apart from any that is.
UNKNOWN, NOTHING, UNREAD = "(unknown)", "(nothing)", "(not read)"
CSV_COLUMNS = "file label result answer state betp x y z radius frames warnings reason"
Result = Literal["right", "wrong", "identified and wrong", "not read", "no label"]


class Outcome(BaseModel):
    """Of one recording. Among several objects, it is the strongest one's."""

    file: str
    label: str | None
    result: Result
    answer: str = Field(description="The best match; or else unknown, nothing or not read")
    right_answer: str | None = Field(None, description="What the label makes right")
    state: State | None = None
    betp: float | None = None
    position: tuple[float, ...] | None = None
    radius: float | None = None
    frames: int = 0
    warnings: list[str] = Field([], description="The verdict's codes")
    reason: str = Field(description="The verdict's, or why the recording could not be read")

    @classmethod
    def of(cls, file: str, label: str | None, verdict: Verdict) -> "Outcome":
        """For a label that the dictionary lacks `UNKNOWN` is right, and for `EMPTY` `NOTHING`."""
        match = None if nothing_fits(verdict) else verdict.best_match
        answer = match or (NOTHING if verdict.state == "collecting" else UNKNOWN)
        listed = {name.casefold(): name for name in verdict.betp} | {n: n for n in verdict.betp}
        label = label and listed.get(label, listed.get(label.casefold(), label))
        result: Result = "no label"
        right_answer = None
        if label:
            unlisted = NOTHING if label.casefold() in EMPTY else UNKNOWN
            right_answer = label if label in verdict.betp else unlisted
            wrong: Result = "identified and wrong" if verdict.state == "identified" else "wrong"
            result = "right" if answer == right_answer else wrong
        found = verdict.targets[0] if verdict.targets else None
        return cls(
            file=file,
            label=label,
            result=result,
            answer=answer,
            right_answer=right_answer,
            state=verdict.state,
            betp=verdict.betp[match] if match else None,
            position=found.position if found else None,
            radius=found.radius if found else None,
            frames=verdict.frames,
            warnings=[each.code for each in verdict.warnings],
            reason=verdict.reason,
        )


class Evaluation(BaseModel):
    """The counts are of the recordings that have a label."""

    recordings: list[Outcome]
    labelled: int
    right: int
    identified_and_right: int
    identified_and_wrong: int
    confusion: dict[str, dict[str, int]] = Field(description="By label, and then by answer")

    @classmethod
    def of(cls, outcomes: Sequence[Outcome]) -> "Evaluation":
        labelled = [each for each in outcomes if each.label]
        counts = Counter((each.label, each.answer) for each in labelled)
        labels = sorted({each.label for each in labelled if each.label})
        # The shapes come in the order of the labels, so that right answers lie on the diagonal.
        given = {each.answer for each in labelled}
        answers = [*labels, *sorted(given - {*labels}, key=lambda each: (each[0] == "(", each))]
        rights = [each for each in labelled if each.result == "right"]
        return cls(
            recordings=list(outcomes),
            labelled=len(labelled),
            right=len(rights),
            identified_and_right=sum(each.state == "identified" for each in rights),
            identified_and_wrong=sum(each.result == "identified and wrong" for each in labelled),
            confusion={row: {each: counts[row, each] for each in answers} for row in labels},
        )

    @property
    def answers(self) -> list[str]:
        """The confusion matrix's columns."""
        return list(next(iter(self.confusion.values()), ()))

    def csv(self) -> str:
        """A row for each recording."""
        text = io.StringIO()
        rows = csv.writer(text)
        rows.writerow(CSV_COLUMNS.split())
        for each in self.recordings:
            place = [*(each.position or ()), None, None, None][:3]
            cells = [each.file, each.label, each.result, each.answer, each.state, each.betp, *place]
            cells += [each.radius, each.frames, " ".join(each.warnings), each.reason]
            rows.writerow([inert(cell) if isinstance(cell, str) else cell for cell in cells])
        return text.getvalue()
