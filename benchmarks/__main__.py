"""python -m benchmarks [SUITE …]. The exit code is 1 if a target is missed."""

import argparse
import sys
from pathlib import Path

from threadpoolctl import threadpool_limits

from benchmarks import (
    arithmetic,
    as_built,
    calibration,
    challenge,
    descriptors,
    diagnosis,
    free_solids,
    frequencies,
    hardware,
    isolation,
    measured,
    recognition,
    rigs,
    scene_fit,
    search,
    soak,
    solids,
    sound_dives,
    walls,
    wire,
)
from benchmarks.report import Report
from tests.harness.processes import cold_cache


def main() -> int:
    report = Report()
    suites = {
        "arithmetic": lambda: arithmetic.run(report),
        "wire": lambda: wire.run(report),
        "nats": lambda: wire.run_on_nats(report),
        "isolation": lambda: isolation.run(report),
        "soak": lambda: soak.run(report),
        "recognition": lambda: recognition.run(report, given.trials or 100, given.seed, given.plot),
        "descriptors": lambda: descriptors.run(report, given.trials or 25, given.seed),
        "hardware": lambda: hardware.run(report, given.trials or 50, given.seed),
        "calibration": lambda: calibration.run(report, given.trials or 50, given.seed),
        "as-built": lambda: as_built.run(report, given.trials or 10, given.seed),
        "diagnosis": lambda: diagnosis.run(report, given.trials or 5, given.seed),
        "sound-dives": lambda: sound_dives.run(report, given.trials or 2, given.seed),
        "rigs": lambda: rigs.run(report, given.trials or 50, given.seed),
        "scene-fit": lambda: scene_fit.run(report, given.trials or 12, given.seed),
        "search": lambda: search.run(report, ["robot"], given.trials or 40, given.seed),
        "search-tank": lambda: search.run(report, ["electrodes"], given.trials or 40, given.seed),
        "search-solids": lambda: search.run(report, ["probe"], given.trials or 40, given.seed),
        "search-speed": lambda: search.run_speed(report, given.seed),
        "frequencies": lambda: frequencies.run(report, given.trials or 50, given.seed),
        "solids": lambda: solids.run(report, given.trials or 25, given.seed),
        "solids-speed": lambda: solids.run_speed(report),
        "ellipsoids": lambda: free_solids.run_ellipsoids(report, given.trials or 10, given.seed),
        "learnt": lambda: free_solids.run_learning(report, given.trials or 4, given.seed),
        "solid-scenes": lambda: free_solids.run_scenes(report, given.trials or 8, given.seed),
        "walls": lambda: walls.run(report, given.trials or 6, given.seed),
        "box": lambda: walls.run_measured(report),
        "challenge": lambda: challenge.run(report),
        "measured": lambda: measured.run(report, given.plot),
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "suites", nargs="*", help=f"of {', '.join(suites)}; by default the first four"
    )
    parser.add_argument("--trials", type=int, help="for each shape")
    parser.add_argument("--seed", type=int, default=10_000, help="of the first trial")
    parser.add_argument("--plot", type=Path, help="where `recognition` or `measured` draws")
    given = parser.parse_args()
    if unknown := set(given.suites) - set(suites):
        parser.error(f"there is no suite called {unknown.pop()}")
    threadpool_limits(1)
    with cold_cache():  # or the times of solving would be those of reading a file
        for name in given.suites or list(suites)[:4]:
            suites[name]()
    print(f"\nMissed: {'; '.join(report.missed) or 'nothing'}")
    return 1 if report.missed else 0


if __name__ == "__main__":
    sys.exit(main())
