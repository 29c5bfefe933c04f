"""The benchmarks' plants, loaded without pantoja so that no peer's process pays for importing it."""

import importlib.util
from pathlib import Path

import numpy as np


def _load():
    package = Path(importlib.util.find_spec("pantoja").origin).parent
    spec = importlib.util.spec_from_file_location("plants", package / "_plants.py")
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def build(name, stages, numpy=np, **options):
    """A plant whose functions call `numpy`, which may be a look-alike such as `jax.numpy`."""
    module = _load()
    plant = getattr(module, name)(stages, **options)
    module.np = numpy
    return plant


def as_problem(plant, **options):
    import pantoja

    return pantoja.Problem(plant.step, plant.x0, plant.cost, plant.final, **options)


def rollout(plant, u):
    """The N + 1 states, in plain NumPy."""
    x = np.empty((len(u) + 1, len(plant.x0)))
    x[0] = plant.x0
    for i, control in enumerate(u):
        x[i + 1] = plant.step(x[i], control)
    return x


def objective(plant, u):
    x = rollout(plant, u)
    return sum(map(plant.cost, x, u)) + plant.final(x[-1])
