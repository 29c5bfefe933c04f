"""Models from public packages, unedited. Each test needs its package, from the `models` or the `glucose` extra."""

import numpy as np
import pytest

import adtape
import pantoja
from problems.vehicle import car
from support.checks import normal, relative
from support.differences import differences

pytest.importorskip("llvmlite")


def assert_step_agrees_with_differences(step, x0, u, scale=1.0, spacing=1e-3, tolerance=1e-5, truth=None):
    """`truth` is the same model with less noise, where differences need that."""
    x0 = np.array(x0, float)

    def cost(x, u):
        return np.sum(((x - x0) / scale - 0.1) ** 2) + 0.1 * (u @ u)

    def total(flat):
        x, z = x0, 0.0
        for control in flat.reshape(u.shape):
            x = np.array((truth or step)(x.copy(), control.copy()), float)
            z += cost(x, control)
        return z

    problem = pantoja.Problem(step, x0, cost, lambda x: cost(x, np.zeros(1)))
    found = pantoja.newton_step(problem, u, engine="native")
    gradient = differences(total, u.ravel(), spacing)
    # H d = -g, by differences of the gradient along the direction d.
    size = np.abs(found.direction).max()
    along = differences(
        lambda t: differences(total, u.ravel() + t * found.direction.ravel() / size, spacing), [0.0], spacing
    )
    assert relative(found.gradient, gradient) < tolerance
    assert relative(-size * along, gradient) < 10 * tolerance


def environment(name):
    env = pytest.importorskip("gymnasium", "1.0").make(name).unwrapped
    env.reset(seed=0)
    return env


def test_gymnasiums_pendulum():
    env = environment("Pendulum-v1")

    def step(x, u):
        env.state = x
        env.step(u)
        return env.state

    assert_step_agrees_with_differences(step, [2.0, 0.5], normal((6, 1), 0.5))


def test_gymnasiums_cart_pole():
    env = environment("CartPole-v1")

    def step(x, u):
        env.state, env.force_mag = x, u[0]
        env.step(1)
        return env.state

    assert_step_agrees_with_differences(step, [0.1, 0.0, 0.05, 0.0], normal((6, 1), 1.0))


def test_gymnasiums_acrobot():
    env = environment("Acrobot-v1")

    def step(x, u):
        env.state, env.AVAIL_TORQUE = x, [u[0]]
        env.step(0)
        return env.state

    assert_step_agrees_with_differences(step, [0.5, -0.3, 0.2, 0.1], normal((6, 1), 0.5))


def test_gymnasiums_mountain_car():
    env = environment("MountainCarContinuous-v0")

    def step(x, u):
        env.state = x
        return env.step(u)[0]

    with pytest.warns(UserWarning, match="float32"):
        assert_step_agrees_with_differences(step, [-0.5, 0.0], normal((6, 1), 0.2), 0.01, spacing=0.1, tolerance=1e-3)


@pytest.mark.parametrize("speed", [0.0, 1.0], ids=["hover", "flight"])
def test_rotorpys_multirotor(speed):
    multirotor = pytest.importorskip("rotorpy.vehicles.multirotor")
    parameters = pytest.importorskip("rotorpy.vehicles.hummingbird_params").quad_params | {"motor_noise_std": 0.0}
    hover = np.sqrt(parameters["mass"] * 9.81 / 4 / parameters["k_eta"])

    def stepper(**options):
        vehicle = multirotor.Multirotor(parameters, **options)

        def step(x, u):
            names = ("x", "v", "q", "w", "rotor_speeds")
            state = dict(zip(names, np.split(x, [3, 6, 10, 13]), strict=True), wind=np.zeros(3))
            state = vehicle.step(state, {"cmd_motor_speeds": hover * (1 + 0.1 * u)}, 0.02)
            return np.concatenate([state[name] for name in names])

        return step

    x0 = [0, 0, 1, speed, 0.5 * speed, 0, 0, 0, 0, 1, 0, 0, 0.2 * speed, *[hover] * 4]
    truth = stepper(integrator_kwargs={"method": "DOP853", "rtol": 1e-11, "atol": 1e-11})
    scale = np.append(np.ones(13), [hover] * 4)
    assert_step_agrees_with_differences(stepper(), x0, normal((2, 4), 0.5 * speed), scale, truth=truth)


def test_simglucoses_patient():
    module = pytest.importorskip("simglucose.patient.t1dpatient")
    patient = module.T1DPatient.withName("adult#001")
    x0 = np.array(patient.state, float) + np.append([900, 500, 100], np.zeros(10))

    def step(x, u):
        patient._odesolver.set_initial_value(x, 0)
        patient.step(module.Action(CHO=0, insulin=0.05 * np.exp(u[0])))
        return patient.state

    assert_step_agrees_with_differences(step, x0, normal((5, 1)), 1 + np.abs(x0), spacing=1e-2)


@pytest.mark.parametrize("kind", ["RBF", "Matern", "RationalQuadratic"])
def test_scikit_learns_gaussian_process(kind):
    processes = pytest.importorskip("sklearn.gaussian_process")
    inputs = normal((30, 3), 1.0)
    targets = np.column_stack([inputs[:, 1], np.sin(inputs[:, 0]) + inputs[:, 2]])
    kernel = 2.0 * getattr(processes.kernels, kind)(1.5) + processes.kernels.WhiteKernel(1e-3)
    process = processes.GaussianProcessRegressor(kernel, optimizer=None, normalize_y=True).fit(inputs, targets)

    def step(x, u):
        return x + 0.2 * process.predict(np.concatenate([x, u]).reshape(1, -1))[0]

    assert_step_agrees_with_differences(step, [0.3, -0.2], normal((4, 1), 0.5))


def test_colebrook_friction_from_fluids():
    friction = pytest.importorskip("fluids.friction")

    def step(x, u):
        return x + 0.1 * (1 + u - 20 * friction.Colebrook(1e5 * x[0], 1e-4) * x**2)

    assert_step_agrees_with_differences(step, [1.5], normal((5, 1)))


@pytest.mark.parametrize("reynolds", [1e5, 1.5e5, 7e6])
def test_a_secant_loop_that_ends_on_an_exact_zero(reynolds):
    friction = pytest.importorskip("fluids.friction")
    for derivative in adtape.grad, adtape.hessian:
        by_secants = derivative(lambda number: friction.Colebrook(number, 1e-4, tol=1e-13))(reynolds)
        assert by_secants == pytest.approx(derivative(friction.Clamond)(reynolds, 1e-4), rel=1e-9, abs=0)


def test_commonroads_multi_body_car():
    pytest.importorskip("vehiclemodels")
    problem, u = car(3)
    assert_step_agrees_with_differences(problem.dynamics, problem.x0, u)
