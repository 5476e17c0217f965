"""python -m benchmarks.regression [WORD …]. The exit code is 1 if anything moved."""

import argparse
import sys
from collections.abc import Iterable

from threadpoolctl import threadpool_limits

from benchmarks.regression import results, speed
from benchmarks.regression.samples import OF_OUTSIDE_DATA, result_by_name, samples
from electrosense_client.study.trials import in_parallel
from tests.harness.processes import cold_cache


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("words", nargs="*", help="only the samples whose names hold one of these")
    parser.add_argument("--accept", action="store_true", help="expect these results from now on")
    given = parser.parse_args()

    def chosen(names: Iterable[str]) -> list[str]:
        return [n for n in names if not given.words or any(word in n for word in given.words)]

    expected, found, moved = results.load(), {}, []
    names, works = chosen(samples()), speed.works()
    if not names and not chosen(works):
        parser.error("no sample's name holds any of those words")
    for name, result in zip(names, in_parallel(result_by_name, names), strict=True):
        found[name] = result
        lines = list(results.moves(expected[name], result)) if name in expected else ["is new"]
        if lines:
            moved.append(name)
            print(f"MOVED  {name}", *lines, sep="\n         ", flush=True)
    for name in chosen(works):  # one at a time, now that the other processes are done
        now, before = speed.ratio(name), expected.get(name)
        found[name], slower = now, before is None or now > speed.SLOWER * before
        moved += [name] * slower
        change = f"{now / before - 1:+.0%} from {before}" if before else "new"
        print(f"{'SLOWER' if slower else '      '} {name}: {now} yardsticks, {change}", flush=True)

    not_run = [name for name in chosen(expected) if name not in found]
    gone = [name for name in not_run if not name.startswith(OF_OUTSIDE_DATA)]
    for name in gone:
        print(f"GONE   {name}")
    if lacking := len(not_run) - len(gone):
        print(f"{lacking} samples were not run, since ../shared lacks their data.")
    print(f"\n{len(moved)} of {len(found)} samples moved.")
    if given.accept:
        results.save({name: each for name, each in (expected | found).items() if name not in gone})
        print(f"{results.EXPECTED} now holds these results.")
        return 0
    return 1 if moved or gone else 0


if __name__ == "__main__":
    threadpool_limits(1)
    with cold_cache():
        sys.exit(main())
