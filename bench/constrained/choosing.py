"""The shared tasks, chosen on the command line, and pantoja's solve of one."""

from functools import partial

import pantoja
from problems.tasks import TASKS, as_problem

BUILDERS = {builder.__name__: builder for builder in TASKS}


def parse(parser, default=tuple(BUILDERS)):
    """The arguments, with `tasks` built from their names. Every number must be positive."""
    parser.add_argument("tasks", nargs="*", default=default, help=f"from {', '.join(BUILDERS)}")
    arguments = parser.parse_args()
    if unknown := set(arguments.tasks) - set(BUILDERS):
        parser.error(f"no task is named {min(unknown)!r}; the tasks are {', '.join(BUILDERS)}")
    for name, value in vars(arguments).items():
        if type(value) in (int, float) and not value > 0:
            parser.error(f"--{name} is {value}, but must be positive")
    arguments.tasks = [BUILDERS[name]() for name in arguments.tasks]
    return arguments


def solver(task):
    """The call of `solve` alone, with the problem stated beforehand."""
    return partial(pantoja.solve, as_problem(task), task.u0, states=task.x_guess, engine="native")


def frozen_solver(task):
    """The same solve by a `Controller`, which has recorded the model beforehand."""
    controller = pantoja.Controller(as_problem(task), task.u0, states=task.x_guess, engine="native")

    def call():
        controller.reset()
        return controller.solve()

    return call


def solve(task, **options):
    return solver(task)(**options)
