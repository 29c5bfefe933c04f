"""python -m bench.fuzz [COUNT [FIRST]]: exits with 1 if any success or certificate was false.

The seeds are drawn afresh unless FIRST is given.
"""

import secrets
import sys
from collections import Counter

from problems.fuzz.constrained import constrained_trial
from problems.fuzz.trial import trial


def main(count: int = 3000, first: int | None = None) -> int:
    first, faults = secrets.randbelow(10**9) if first is None else first, 0
    print(f"Seeds from {first}")
    for kind, run in ("with bounds at most", trial), ("with a constraint", constrained_trial):
        endings = Counter[str]()
        for seed in range(first, first + count):
            status, found = run(seed)
            endings[status] += 1
            faults += len(found)
            for fault in found:
                print(fault, flush=True)
        print(f"{count} problems {kind}: " + ", ".join(f"{number} {name}" for name, number in endings.most_common()))
    print(f"{faults} false successes or wrong certificates")
    return int(faults > 0)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
