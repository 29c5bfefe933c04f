"""python -m bench.restatements [COUNT [FIRST]]: solves each task stated anew in each way, COUNT times.

The seeds are drawn afresh unless FIRST is given. Exits with 1 if any success or certificate was false.
"""

import secrets
import sys
from collections import Counter
from itertools import product

from bench.timing import table
from problems.restatements import RESTATEMENTS, restated_trial, solved
from problems.tasks import TASKS


def main(count: int = 1, first: int | None = None) -> int:
    first, faults = secrets.randbelow(10**9) if first is None else first, 0
    print(f"Seeds from {first}")
    endings = {restate: Counter[str]() for restate in RESTATEMENTS}
    for number, task in enumerate(build() for build in TASKS):
        answer = solved(task)
        for restate, seed in product(RESTATEMENTS, range(first + number * count, first + (number + 1) * count)):
            status, fault = restated_trial(task, answer, restate, seed)
            endings[restate]["false" if fault else "solved" if status.startswith("converged") else "failed"] += 1
            faults += bool(fault)
            if fault or not status.startswith("converged"):
                print(fault or f"{task.name}, {restate.__name__}, seed {seed}: {status}", flush=True)
    kinds = "solved", "failed", "false"
    rows = [
        (restate.__name__.replace("_", " "), *(found[kind] for kind in kinds)) for restate, found in endings.items()
    ]
    print(table(("Restatement", *map(str.capitalize, kinds)), rows))
    return int(faults > 0)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
