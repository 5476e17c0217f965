"""One line for each measure, with its target and whether it was met."""

import operator
from dataclasses import dataclass, field

COMPARISONS = {">=": operator.ge, "<=": operator.le, "<": operator.lt}


@dataclass
class Report:
    missed: list[str] = field(default_factory=list)

    def heading(self, text: str) -> None:
        print(f"\n== {text}", flush=True)

    def note(self, name: str, text: str) -> None:
        print(f"       {name}: {text}", flush=True)

    def check(
        self, name: str, value: float, comparison: str, target: float, note: str = ""
    ) -> None:
        met = COMPARISONS[comparison](value, target)
        if not met:
            self.missed.append(name)
        mark = "met   " if met else "MISSED"
        print(f"{mark} {name}: {value:.4g} (target {comparison} {target:g}) {note}", flush=True)
