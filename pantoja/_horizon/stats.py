"""What a call did."""

from dataclasses import dataclass

from checkpoint import Schedule

from .. import _riccati as riccati


@dataclass(frozen=True)
class Stats:
    """The work behind a step, a solve or a certificate. The final cost counts as one more stage."""

    engine: str
    """"native" or "python"."""
    schedule: Schedule
    stage_evaluations: int
    """Stages evaluated in doublets and reversed, repeats included."""
    plain_evaluations: int
    """Stages evaluated in plain arithmetic."""
    jacobian_evaluations: int
    """Stages evaluated in doublets for their Jacobian alone."""
    sweeps: int
    """Passes over the horizon, forward and backward, not counting what a schedule repeats."""
    peak_bytes: int
    """Working storage: arrays as allocated, and an allowance for tapes and for recording."""
    recordings: int
    """Stages at which the model was called and recorded."""
    compilations: int
    """Times that machine code was made for the model; 0 if all of it was already there."""


@dataclass
class Counts:
    doublets: int = 0
    plain: int = 0
    jacobians: int = 0
    sweeps: int = 0

    def add(self, kind: int, stages: int, jacobians_kept: bool, tangent: bool) -> None:
        if kind in (riccati.BACKWARD, riccati.MULTIPLY):
            self.doublets += stages
        elif kind == riccati.SUBSTITUTE:
            self.jacobians += 0 if jacobians_kept else stages
        else:
            self.plain += stages
            self.jacobians += stages if tangent else 0
