"""Successes from seeded, disturbed starts, of pantoja, Fatrop and IPOPT.

A success counts if it is feasible on plain floats and has the cost that it says; if not, it is false. The peers'
outcomes are kept in the user's cache folder, so a second run solves with pantoja alone.
"""

import argparse
import hashlib
import inspect
import json
from functools import cache

import casadi as ca

import pantoja
from bench.constrained import choosing
from bench.constrained.peer import MAPPED, MAX_ITERATIONS, Peer
from bench.rivals.casadi_tools import cache_folder
from bench.timing import Target, hardware, pin_to_one_core, table, target_table
from problems import answers, more_tasks

PEERS = ("IPOPT", "Fatrop")
SOLVED, FALSE, OUT_OF_TIME = "solved", "false success", "out of time"


def verdict(task, answer):
    return SOLVED if answers.holds(task, answer) else FALSE if answer.success else answer.status


def ours(task):
    try:
        return verdict(task, answers.from_result(choosing.solve(task, max_iterations=MAX_ITERATIONS)))
    except pantoja.NumericalError:  # The model cannot be run from this start.
        return "NumericalError"


def theirs(solver, task, starts, seconds, again):
    """The verdict from each start. What is kept is keyed by the sources of the task and of its starts."""
    sources = [inspect.getsource(part) for part in (choosing.BUILDERS[task.name], more_tasks.disturbed, answers)]
    key = hashlib.sha256(repr((sources, ca.__version__, MAX_ITERATIONS, seconds)).encode()).hexdigest()[:12]
    file = cache_folder() / f"{task.name}-{solver}-{key}.json"
    kept = json.loads(file.read_text()) if file.exists() and not again else []
    peer = cache(lambda: Peer(task, solver, MAPPED))
    for start in starts[len(kept) :]:
        peer().start_from(*answers.start(start))
        kept.append(verdict(start, peer().attempt(seconds)))
        file.write_text(json.dumps(kept))
    return kept[: len(starts)]


def _cell(verdicts):
    remarks = [f"{verdicts.count(kind)} {kind}" for kind in (FALSE, OUT_OF_TIME) if kind in verdicts]
    return ", ".join([str(verdicts.count(SOLVED)), *remarks])


def _failures(verdicts):
    kinds = sorted(set(verdicts) - {SOLVED})
    return "; ".join(f"{kind}: {' '.join(str(k) for k, v in enumerate(verdicts) if v == kind)}" for kind in kinds)


def main():
    parser = argparse.ArgumentParser(prog="python -m bench.constrained.starts", description=__doc__)
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--seconds", type=float, default=3.0, help="processor time for one solve by a peer")
    parser.add_argument(
        "--redo-peers", action="store_true", help="solve again, in place of the outcomes that were kept"
    )
    parser.add_argument("--peers-only", action="store_true", help="leave pantoja out")
    arguments = choosing.parse(parser)
    pin_to_one_core()
    print(hardware("pantoja", "numpy", "llvmlite", "casadi"), end="\n\n", flush=True)

    found = {}
    for task in arguments.tasks:
        starts = [more_tasks.disturbed(task, seed) for seed in range(arguments.seeds)]
        found[task.name] = {} if arguments.peers_only else {"pantoja": [ours(start) for start in starts]}
        for solver in PEERS:
            found[task.name][solver] = theirs(solver, task, starts, arguments.seconds, arguments.redo_peers)

    total = {solver: [v for each in found.values() for v in each[solver]] for solver in found[task.name]}
    rows = [(name, *map(_cell, each.values()), _failures(each.get("pantoja", []))) for name, each in found.items()]
    rows.append((f"All {len(total['IPOPT'])}", *map(_cell, total.values()), ""))
    print(table((f"Successes in {arguments.seeds}", *total, "Seeds that pantoja missed"), rows))
    if not arguments.peers_only:
        behind = sum(each["pantoja"].count(SOLVED) < each["IPOPT"].count(SOLVED) for each in found.values())
        counts = {"tasks with fewer successes than IPOPT": behind, "false successes": total["pantoja"].count(FALSE)}
        print(f"\n{target_table([Target('Disturbed starts', *count, 0, at_most=True) for count in counts.items()])}")


if __name__ == "__main__":
    main()
