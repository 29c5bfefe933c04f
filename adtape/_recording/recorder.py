"""Records one path through a function, and checks it."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np

from .._branch_repair import SUSPECT, Probes, Unsettled, repaired
from .._calculus import INPUT, PASSIVE, Recording, replay
from .array import Array, is_masked, mapped
from .errors import DomainError, TapeError, place, raising_line, state
from .narrow import warn_of_narrowing
from .number import PLAIN
from .plain_check import Check
from .scalars import Followed, peek
from .shadows import Shadows, seen, shadowing
from .tracer import Trace

_PROBE_ROOM = 100_000  # operations

Rewrite = Callable[[Recording, Sequence[float], Sequence[float]], Recording]  # also given the inputs, then the passive


def flatten(result: Any) -> tuple[list[Any], tuple[int, ...]]:
    """The scalars in a function's result, and its shape. Parts of unequal shapes are joined into one row."""
    if isinstance(result, (Followed, *PLAIN)):
        return [result], ()
    if is_masked(result):
        if np.any(result.mask):
            raise TypeError("expected real numbers, but some are masked. Fill those in, as in np.ma.filled(misfit, 0)")
        result = result.filled()
    elif hasattr(result, "iloc"):  # pandas' objects are read by position.
        result = result.to_numpy()
    if isinstance(result, np.ndarray):
        entries = np.asarray(seen(result)).ravel().tolist()
        if result.dtype.kind in "fiub" or all(isinstance(entry, (Followed, *PLAIN)) for entry in entries):
            return entries, result.shape
        scalars, _ = flatten(entries)
        return scalars, result.shape if len(scalars) == result.size else (len(scalars),)
    if not isinstance(result, list | tuple):
        raise TypeError(f"expected real numbers, but got {result!r}")
    parts = [flatten(part) for part in result]
    scalars = [scalar for part, _ in parts for scalar in part]
    shapes = {shape for _, shape in parts}
    return scalars, (len(parts), *shapes.pop()) if len(shapes) == 1 else (len(scalars),)


@contextmanager
def tracing(trace: Trace | None) -> Iterator[None]:
    outer, state.trace = state.trace, trace
    try:
        with shadowing(None if trace is None else Shadows()):
            yield
    finally:
        state.trace = outer


def leaves(trace: Trace, role: str, values: Any) -> Any:
    """New tape values, in the shape of a number or an array."""
    if isinstance(values, np.ndarray):
        return mapped(lambda number: trace.leaf(role, number), values).view(Array)
    return trace.leaf(role, values)


def record(
    function: Callable[..., Sequence[Any]],
    arrays: Sequence[np.ndarray],
    passive: Sequence[Any] = (),
    *,
    lower: np.ndarray | None = None,
    upper: np.ndarray | None = None,
    thorough: bool = True,
    reused: bool = True,
    rewrite: Rewrite = lambda recording, *_: recording,
) -> Recording:
    """Record `function(*arrays, *passive)`, which returns a flat list of scalars.

    The program's inputs are the entries of `arrays` in order, and its passive inputs those of `passive`. The function
    is also called on plain values, never outside `lower` and `upper`, which are flat bounds on the inputs.
    With `thorough`, one that draws random numbers or keeps state is called many times. Unless the recording is to be
    `reused` at other points, its guards need not say where its derivatives stop being the function's. Each path goes
    through `rewrite` before it is repaired. Any inputs that this adds come last, and are taken as zero.

    Raises DomainError where a primitive fails and plain Python would raise, and TapeError where the derivative cannot
    be followed. Any other exception is the function's own.
    """

    def split(point: np.ndarray) -> list[np.ndarray]:
        parts, start = [], 0
        for array in arrays:
            parts.append(point[start : start + array.size].reshape(array.shape).copy())
            start += array.size
        return parts

    def plain(point: np.ndarray) -> list[float]:
        extras = [part.copy() if isinstance(part, np.ndarray) else part for part in passive]
        return [float(result) for result in function(*split(point), *extras)]

    def checked(at: Sequence[np.ndarray]) -> Check:
        return _checked(function, plain, at, passive, (lower, upper), thorough)

    check = checked(arrays)
    warn_of_narrowing(check.recording)
    if check.beyond is not None:
        # A path that holds only here may be a hit in a cache of the last point, whose value has no derivative.
        _attempted(plain, check.beyond)
        check = checked(arrays)
        if check.beyond is not None and check.coincidence and _is_a_hit(check, lambda at: checked(split(at)), plain):
            raise TapeError(
                f"a value was taken from a cache because two arguments were equal{check.trace.culprit()}, so its "
                "derivative is lost. Compute it afresh, or use functools.lru_cache, which is bypassed while recording."
            )
    recording = rewrite(check.recording, check.trace.leaves[INPUT], check.trace.leaves[PASSIVE])
    if not check.trace.extreme and check.trace.operations.isdisjoint(SUSPECT):
        return recording

    def run(trace: Trace, at: np.ndarray) -> Recording:
        return rewrite(_traced(trace, function, split(at), passive)[0], trace.leaves[INPUT], trace.leaves[PASSIVE])

    return _mended(check, recording, run, (lower, upper), reused)


def _attempted(function: Callable[..., Any], *arguments: Any) -> Any:
    """None if the function fails, as it may at a point that the user did not choose."""
    with np.errstate(all="ignore"), tracing(None), suppress(Exception):
        return function(*arguments)
    return None


def _mended(
    check: Check, first: Recording, run: Callable[[Trace, np.ndarray], Recording], bounds: tuple[Any, Any], reused: bool
) -> Recording:
    strayed, room = False, _PROBE_ROOM + 50 * len(first.program.code)

    def recorded(point: np.ndarray) -> Recording | None:
        nonlocal strayed
        strayed, trace = True, Trace()
        trace.room = min(trace.room, room)  # A loop need not end there.
        recording = _attempted(run, trace, point)
        return recording if trace.refused is None else None

    def values(point: np.ndarray) -> list[float] | None:
        recording = recorded(point)
        if recording is None:
            return None
        slots = replay(recording.program, point.tolist(), passive, recording.constants.tolist())
        return [slots[slot] for slot in recording.program.outputs]

    passive, added = check.trace.leaves[PASSIVE], np.zeros(first.program.inputs - len(check.point))
    lower, upper = (
        absent if side is None else np.append(side, added + absent)
        for side, absent in zip(bounds, (-np.inf, np.inf), strict=True)
    )
    probes = Probes(recorded, values, lower, upper)
    try:
        return repaired(first, np.append(check.point, added), passive, probes, check.trace.extreme, reused)
    except Unsettled as fault:
        placed = _attempted(run, Trace(place_tests=True), check.point)
        raise _refusal(fault, placed or first, check.trace) from None
    finally:
        if strayed:  # Whatever the function stores must be as one plain call leaves it.
            _attempted(check.plain, check.point)


def mended_alone(trace: Trace, results: Sequence[Any]) -> Recording:
    """The recording of a run that cannot be repeated, for use at its own point."""
    recording, probes = trace.recording(results), Probes(lambda _: None, lambda _: None, blind=True)
    try:
        return repaired(recording, np.array(trace.leaves[INPUT]), (), probes, trace.extreme, reused=False)
    except Unsettled as fault:
        raise _refusal(fault, recording, trace) from None


def _refusal(fault: Unsettled, recording: Recording, trace: Trace) -> TapeError:
    slot, reason = fault.args
    return TapeError(
        f"the derivative is lost at a comparison{place(recording.lines.get(slot)) or trace.culprit()}: {reason}."
    )


def _traced(
    trace: Trace, function: Callable[..., Sequence[Any]], arrays: Sequence[np.ndarray], passive: Sequence[Any]
) -> tuple[Recording, Sequence[Any]]:
    arguments = [leaves(trace, INPUT, array) for array in arrays] + [leaves(trace, PASSIVE, part) for part in passive]
    try:
        with tracing(trace):
            results = function(*arguments)
            return trace.recording(results), results
    finally:
        trace.close()


def _is_a_hit(check: Check, checked: Callable[[np.ndarray], Check], plain: Callable[[np.ndarray], Any]) -> bool:
    """Whether an equality that the path rests on is with a value stored earlier, and not a special case like u == 0."""
    if check.coincidence == 2:
        return check.trace.kept_values
    assert check.beyond is not None
    if check.trace.formatted:  # Text that is used as a name holds its number to one value at every point.
        return False
    hit = False
    with suppress(Exception):  # That point may be outside the domain.
        hit = bool(checked(check.beyond).coincidence)
    with np.errstate(all="ignore"), tracing(None):
        plain(check.point)
    return hit


def _checked(
    function: Callable[..., Sequence[Any]],
    plain: Callable[[np.ndarray], list[float]],
    arrays: Sequence[np.ndarray],
    passive: Sequence[Any],
    bounds: tuple[np.ndarray | None, np.ndarray | None],
    thorough: bool,
) -> Check:
    trace, failure = Trace(), None
    with np.errstate(all="ignore"):
        try:
            recording, results = _traced(trace, function, arrays, passive)
        except Exception as error:  # Whose fault it is depends on whether the plain run raises too.
            failure = error
        point = np.array(trace.leaves[INPUT])
        with tracing(None):
            if trace.refused is not None or failure is not None:
                raise _explained(trace, failure, lambda: plain(point))
            check = Check(recording, plain, point, trace, thorough)
            check.run([float(peek(result)) for result in results], *bounds)
    if trace.parsed is not None:
        raise TapeError(
            f"a number was read from text{place(trace.parsed)} after a value that depends on the inputs was formatted, "
            "so a dependence may be lost. Round with round(x, digits), and parse fixed text outside the function."
        )
    return check


def _explained(trace: Trace, failure: Exception | None, run_plain: Callable[[], Any]) -> Exception:
    """What to raise for a recording that failed. An exception of the plain run passes through."""
    if trace.refused is not None:
        return trace.refused
    assert failure is not None
    if isinstance(failure, DomainError | TapeError):
        return failure
    run_plain()
    error = TapeError(
        f"the function runs on plain floats, but with tape values it raised {failure!r}{place(raising_line(failure))}. "
        "Rewrite that line with NumPy's or math's functions, or give its derivatives with adtape.register."
    )
    error.__cause__ = failure
    return error
