"""The row reduction of Algorithm 4.1 in balls, and the precision at which it runs."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager

from flint import arb, ctx

from .balls import truth
from .stage import Undecided

PRECISIONS = [128 << doublings for doublings in range(8)]  # bits

Rows = list[list[arb]]

# Arb's precision is one setting for the whole process. Changing it under a proof would slow that, and not falsify it.
_lock = threading.Lock()


@contextmanager
def precision(bits: int) -> Iterator[None]:
    with _lock, ctx.workprec(bits):
        yield


def reduce_rows(stage: int, M: Rows, q: int, free: list[int]) -> Iterator[tuple[int, arb, list[arb]]]:
    """Eliminate the `free` rows of M one by one, from its lower triangle, and leave the new D in its first q.

    Gives each one's place, its pivot, whose sign is certain, and its row over the pivot; none for a pivot of zero.
    """
    free = list(free)
    for j in range(len(M)):
        for k in range(j):
            M[k][j] = M[j][k]
    while free:
        # A negative pivot settles the verdict at once; otherwise the largest keeps the balls narrow.
        k = max(free, key=lambda k: (M[k][k] < 0, M[k][k].abs_lower(), M[k][k].is_zero()))
        free.remove(k)
        pivot, others = M[k][k], [*range(q), *free]
        if truth(pivot) is None:
            raise Undecided(f"the ball of the pivot at stage {stage} contains zero")
        if pivot.is_zero():
            yield k, pivot, []
            if not all(M[k][j].is_zero() for j in others):
                raise Undecided(f"the pivot at stage {stage} is exactly zero", final=True)
            continue
        ratios = [M[k][j] / pivot if j in others else arb(0) for j in range(len(M))]
        yield k, pivot, ratios
        for place, j in enumerate(others):
            for other in others[: place + 1]:
                M[j][other] = M[other][j] = M[j][other] - M[k][j] * ratios[other]


def bounding(M: Rows, q: int, side: int) -> Rows:
    """An exact matrix below (side -1) or above (1) every symmetric one in the first q rows and columns of M.

    To go on with it in place of D adds a semidefinite matrix to H, and keeps the balls from widening stage by stage.
    """
    D = [[entry.mid() for entry in row[:q]] for row in M[:q]]
    for j, row in enumerate(M[:q]):
        edge = D[j][j] + side * sum((entry.rad() for entry in row[:q]), arb(0))
        D[j][j] = edge.upper() if side > 0 else edge.lower()
    return D
