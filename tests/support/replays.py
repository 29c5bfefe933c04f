"""Compares a function's tapes with the function itself, at points away from where they were recorded."""

import warnings

import numpy as np

import adtape
from adtape._calculus import guards_hold, replay
from adtape._derivatives import Linearisation
from adtape._recording import peeked, record

EDGES = [0.0, 1.0, -1.0, 0.5, -0.5, 2.0, -2.0, 3.0, 90.0, 180.0, 1 - 1e-9, 1 + 1e-9]
TAILS = [8.3, -8.3, 38.0, -38.0, 170.5, -170.5, 800.3, -800.3]
SCALES = [1e-5, -1e-5, 1e-13, -1e-13, 1e-70, 1.3e5, -1.3e5, 1.1e13, -1.1e13, 1e70]
ORDINARY = [0.3, -0.7, 1.2, -1.6, 0.85, 2.4]
NUMBERS = ORDINARY + EDGES + TAILS + SCALES
START = (0.3, 0.7, 1.2)


def _leaves(result):
    if isinstance(result, tuple | list):
        return [leaf for part in result for leaf in _leaves(part)]
    return [] if result is None else [result]


def numbers_in(result):
    """The real numbers in nested results, and the shape and kind of each part."""
    parts = _leaves(result)
    kinds = [(np.shape(plain), np.asarray(plain).dtype.kind in "c") for plain in peeked(parts)]
    entries = [entry for part in parts for entry in np.ravel(part).tolist()]
    return [number * 1.0 for z in entries for number in ((z.real, z.imag) if any(c for _, c in kinds) else (z,))], kinds


class Replays:
    """`f` takes a vector. With `entrywise` each result must be accurate by itself, and otherwise beside the largest.

    `refuses` is in the words of an error that is allowed. With `jumps`, slopes are compared only at moderate points.
    """

    def __init__(self, f, entrywise=False, accuracy=1e-11, refuses=None, jumps=False, inputs=3):
        self.inputs = inputs  # how many it reads
        self.f, self.entrywise, self.accuracy, self.refuses, self.jumps = f, entrywise, accuracy, refuses, jumps
        self.tapes, self.values = [], 0

    def plain(self, x):
        try:
            found, kinds = numbers_in(self.f(x.copy()))
        except (ValueError, ArithmeticError, RuntimeError) as error:
            return error, None
        return np.array(found, dtype=float), kinds

    def taped(self, x):
        """From the first tape whose guards hold at x, as a solve would."""
        for recording, kinds in self.tapes[::-1][:6]:
            slots = replay(recording.program, x.tolist(), (), recording.constants.tolist())
            if guards_hold(recording.program, slots):
                return recording, np.array([slots[slot] for slot in recording.program.outputs]), kinds
        seen = []

        def flat(point):
            found, kinds = numbers_in(adtape.wrap(self.f)(point))
            seen.append(kinds)
            return found

        recording = record(flat, [x], thorough=False)
        self.tapes.append((recording, seen[0]))
        slots = replay(recording.program, x.tolist(), (), recording.constants.tolist())
        return recording, np.array([slots[slot] for slot in recording.program.outputs]), seen[0]

    def fault(self, point):
        """How the tape differs at this point, or None."""
        with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
            return self._fault(np.array(point, dtype=float))

    def _fault(self, x):
        expected, kinds = self.plain(x)
        defined = kinds is not None and np.isfinite(expected).all()
        try:
            recording, found, taped_kinds = self.taped(x)
        except (adtape.TapeError, adtape.DomainError, ValueError, ArithmeticError, RuntimeError) as error:
            if self.refuses and self.refuses in str(error):
                return None
            return f"{error!r}, where the function gives {expected}" if defined or "was lost" in str(error) else None
        if kinds is None:
            return f"{found}, where the function raises {expected!r}" if np.isfinite(found).all() else None
        if kinds != taped_kinds:
            return f"the shapes {taped_kinds}, and not {kinds}"
        try:
            slopes = Linearisation(recording, x.tolist()).jacobian()
        except adtape.TapeError:
            slopes = None
        finite = np.isfinite(expected)
        sizes = np.abs(expected) if self.entrywise else np.abs(expected[finite]).max(initial=0.0)
        # Rounding an argument may move the result by this much.
        moved = 0.0 if slopes is None else np.abs(slopes) @ np.abs(x)
        noise = 1e-15 * (sizes + (moved if self.entrywise else np.max(moved, initial=0.0))) + 1e-300
        close = np.abs(found - expected) <= self.accuracy * sizes + 10 * noise
        if not np.where(finite, close, ~np.isfinite(found)).all():
            return f"{found}, and not {expected}"
        self.values += bool(finite.any())
        is_moderate = ((np.abs(x) > 1e-2) & (np.abs(x) < 1e3)).all()
        if len(set(x)) < len(x) and not self.entrywise or self.jumps and not is_moderate:
            return None
        return self._slope_fault(x, expected, slopes, noise * self.accuracy * 1e13) if defined else None

    def _slope_fault(self, x, centre, slopes, noise):
        """Differences count only where four of them, on both sides, agree."""
        for k, unit in enumerate(np.eye(len(x))[: self.inputs]):
            for step in dict.fromkeys([1e-6 * (abs(x[k]) or 1.0), 1e-6 * min(abs(x[k]) or 1.0, 1.0)]):
                moves = [(x[k] + multiple * step) - x[k] for multiple in (1, -1, 1.7, -1.7)]
                ends = [self.plain(x + move * unit)[0] for move in moves] if all(moves) else [None]
                if any(np.shape(end) != centre.shape for end in ends):
                    continue
                quotients = np.array([(end - centre) / move for end, move in zip(ends, moves, strict=True)])
                mean, spread = quotients.mean(axis=0), np.ptp(quotients, axis=0)
                steady = (spread <= 1e-3 * np.abs(mean)) & (np.abs(mean) < 1e100)
                if slopes is not None:
                    allowance = 3 * spread + 1e-7 * np.abs(mean) + noise / step + 1e-200
                    wrong = steady & ~(np.abs(slopes[:, k] - mean) <= allowance)
                    if wrong.any():
                        return f"the slopes {slopes[wrong, k]} by entry {k}, and not {mean[wrong]}"
                if steady.all():
                    break
        return None
