"""Fatrop and IPOPT on a task, in each form that CasADi offers, with exact Hessians."""

import multiprocessing
import os
import signal

import casadi as ca
import numpy as np

from bench.constrained.transcription import Transcription
from bench.rivals.casadi_tools import Buffered, compile_with_gcc
from problems.answers import Answer

EXPANDED, MAPPED, UNROLLED = "expanded", "mapped + gcc", "expanded + gcc"
TOLERANCE = 1e-8
MAX_ITERATIONS = 500
MAX_OPERATIONS = 300_000  # gcc can take a millisecond for each.


class TooLong(Exception):
    """An expanded problem that gcc would take too long to compile."""


class Peer:
    """`solver` is "Fatrop" or "IPOPT", and `options` are its own."""

    def __init__(self, task, solver, form, cached=True, **options):
        plugin = solver.lower()
        self.layout = layout = Transcription(task, plugin == "fatrop", form == MAPPED, cached)
        problem, (sensitivity, *functions) = layout.program(plugin)
        if form != MAPPED:
            functions = [function.expand() for function in functions]
        if form == UNROLLED:
            if (count := sum(function.n_instructions() for function in functions)) > MAX_OPERATIONS:
                raise TooLong(f"its {count:,} operations would take gcc too long")
            functions = compile_with_gcc(*functions, cached=cached)
        variables, rows = layout.limits(task)
        own = {"print_level": 0, "tol": TOLERANCE, "max_iter": MAX_ITERATIONS, **options}
        settings = {"print_time": False, "show_eval_warnings": False, "calc_lam_p": False}
        settings |= {"cache": {function.name(): function for function in (sensitivity, *functions)}, plugin: own}
        if plugin == "fatrop":
            (N, p), q = layout.u.shape, layout.carried.shape[1]
            settings |= {"structure_detection": "manual", "N": N, "nx": [q] * (N + 1), "nu": [p] * N + [0]}
            settings |= {"ng": layout.other_rows, "equality": (rows[0] == rows[1]).tolist()}
        else:
            own["sb"] = "yes"
        self.function = ca.nlpsol(plugin, plugin, problem, settings)
        self._call = Buffered(self.function)
        self.inputs = {name: a.reshape(-1) for name, a in zip(self.function.name_in(), self._call.inputs, strict=True)}
        self.outputs = {n: a.reshape(-1) for n, a in zip(self.function.name_out(), self._call.outputs, strict=True)}
        for name, limit in zip(("lbx", "ubx", "lbg", "ubg"), (*variables, *rows), strict=True):
            self.inputs[name][:] = limit

    def start_from(self, x, u, p):
        for where, values in ((self.layout.x, x), (self.layout.u, u), (self.layout.p, p)):
            self.inputs["x0"][where] = values

    def solve(self):
        self._call()

    def answer(self):
        """The outcome of the last solve."""
        stats, w, layout = self._call.buffer.stats(), self.outputs["x"], self.layout
        point = w[layout.x], w[layout.u], w[layout.p[0]]
        return Answer(
            stats["success"], f"status {stats['return_status']}", stats["iter_count"], self.outputs["f"][0], *point
        )

    def attempt(self, seconds):
        """Solve in a child process with so much processor time, since Fatrop can hang or crash on a NaN."""

        def work():
            signal.setitimer(signal.ITIMER_PROF, seconds)
            os.dup2(os.open(os.devnull, os.O_WRONLY), 1)  # Fatrop prints its troubles at any print level.
            self.solve()
            sender.send(self.answer())

        context = multiprocessing.get_context("fork")
        receiver, sender = context.Pipe(duplex=False)
        child = context.Process(target=work)
        child.start()
        sender.close()
        try:
            return receiver.recv()
        except EOFError:
            child.join()
            return Answer(False, "out of time" if child.exitcode == -signal.SIGPROF else "crashed", 0, np.nan)
        finally:
            child.join()
