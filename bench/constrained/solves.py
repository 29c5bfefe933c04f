"""`solve` on the shared tasks, recording included, beside Fatrop and IPOPT, whose set-up is left out.

Each peer's time is that of its faster form: expanded, or one stage compiled by gcc and mapped. The same cold
solve by a `Controller` shows the time without recording.
"""

import argparse
from statistics import geometric_mean

from bench.constrained import choosing
from bench.constrained.peer import EXPANDED, MAPPED, Peer
from bench.timing import Target, duration, hardware, interleaved, pin_to_one_core, table, target_table
from problems import answers

PEERS = ("Fatrop", "IPOPT")
FROZEN = "Controller"
PATIENCE = 10  # Seconds of processor time for a peer's solve.


def measure(task, forms, repeats):
    """By solver: its answer, its seconds, and a remark. One that fails or ends far from the best has no seconds."""
    calls = {("pantoja", ""): choosing.solver(task), (FROZEN, ""): choosing.frozen_solver(task)}
    found = {key: answers.from_result(call()) for key, call in calls.items()}
    for key in [(solver, form) for solver in PEERS for form in forms]:
        peer = Peer(task, *key)
        peer.start_from(*answers.start(task))
        calls[key], found[key] = peer.solve, peer.attempt(PATIENCE)
    good = {key: answer.cost for key, answer in found.items() if answers.holds(task, answer)}
    best = min(good.values(), default=1)
    excess = {key: (cost - best) / abs(best) for key, cost in good.items()}
    seconds = interleaved({key: calls[key] for key in good if excess[key] <= answers.NEAR}, repeats)

    outcome = {}
    for solver in ("pantoja", FROZEN, *PEERS):
        key = min((key for key in found if key[0] == solver), key=lambda key: seconds.get(key, float("inf")))
        answer, remarks = found[key], [key[1]] * (key[1] == EXPANDED and key in seconds)
        if key not in good:
            remarks.append("FALSE SUCCESS" if answer.success else f"failed: {answer.status}")
        elif excess[key] > answers.SAME:
            remarks.append(f"cost {100 * excess[key]:.4g}% higher")
        outcome[solver] = answer, seconds.get(key), ", ".join(remarks)
    return outcome


def _ratios(outcomes, peer, own="pantoja"):
    """By task where both have a time: the peer's time over ours, and our iterations over the peer's."""
    pairs = {name: (outcome[own], outcome[peer]) for name, outcome in outcomes.items()}
    return {
        name: (theirs[1] / ours[1], ours[0].iterations / theirs[0].iterations)
        for name, (ours, theirs) in pairs.items()
        if ours[1] and theirs[1]
    }


def report(outcomes):
    ratios, rows = {peer: _ratios(outcomes, peer) for peer in PEERS}, []
    for name, outcome in outcomes.items():
        times = [f"{duration(time) if time else '-'} ({answer.iterations})" for answer, time, _ in outcome.values()]
        leads = [f"{each[name][0]:.2f}" if name in each else "-" for each in ratios.values()]
        rows.append((name, *times, *leads, "; ".join(f"{solver} {r}" for solver, (*_, r) in outcome.items() if r)))
    header = "Task", "pantoja (iterations)", FROZEN, *PEERS, *(f"{peer} / pantoja" for peer in PEERS), "Remarks"
    print(table(header, rows), end="\n\n")
    for peer in PEERS:
        if leads := [lead for lead, _ in _ratios(outcomes, peer, FROZEN).values()]:
            print(f"{peer} / {FROZEN}: geometric mean {geometric_mean(leads):.2f}, least {min(leads):.2f}\n")

    missed = sum(not outcome["pantoja"][1] for outcome in outcomes.values())
    targets = [Target(f"{len(outcomes)} tasks", "not solved by pantoja", missed, 0, at_most=True)]
    for peer, limit in zip(PEERS, (2, 5), strict=True):
        if ratios[peer]:
            work, (leads, counts) = f"{len(ratios[peer])} tasks", zip(*ratios[peer].values(), strict=True)
            targets.append(Target(work, f"times as fast as {peer}, geometric mean", geometric_mean(leads), limit))
            if peer == "IPOPT":
                targets.append(Target(work, "times as fast as IPOPT, least", min(leads), 1))
                targets.append(Target(work, "iterations / IPOPT's, geometric mean", geometric_mean(counts), 1.25, True))
    print(target_table(targets))


def main():
    parser = argparse.ArgumentParser(prog="python -m bench.constrained.solves", description=__doc__)
    parser.add_argument("--repeats", type=int, default=5)
    parser.add_argument(
        "--mapped-only", action="store_true", help="leave out the expanded form, which is seldom faster"
    )
    arguments = choosing.parse(parser)
    forms = (MAPPED,) if arguments.mapped_only else (MAPPED, EXPANDED)
    pin_to_one_core()
    print(hardware("pantoja", "numpy", "llvmlite", "casadi"), end="\n\n", flush=True)
    report({task.name: measure(task, forms, arguments.repeats) for task in arguments.tasks})


if __name__ == "__main__":
    main()
