"""A tape value never reaches compiled code that calls back or reads raw memory."""

import textwrap

from support.scripts import run_script

# A crash would end the tests, so these run in a process of their own.
SCRIPT = """
    import ctypes, numpy as np, adtape
    from scipy import integrate, linalg, optimize, special

    def dopri(rate, solout=None):
        solver = integrate.ode(rate).set_integrator("dopri5")
        if solout:
            solver.set_solout(solout)
        return solver.set_initial_value([1.0]).integrate(1.0)[0]

    def regression(x):
        from scipy import odr
        return odr.ODR(odr.Data([1, 2, 3], [1, 2, 3.1]), odr.Model(lambda b, t: b[0] * t * x[0]), [1.0]).run().beta[0]

    def turning(x):
        solver = integrate.complex_ode(lambda t, y: -x[0] * y).set_integrator("dopri5")
        return solver.set_initial_value([1j]).integrate(1.0)[0].real

    MODELS = [
        lambda x: dopri(lambda t, y: special.airy(x[0])[0]),
        lambda x: dopri(lambda t, y: -y, lambda t, y: -len({x[0]})),
        turning,
        lambda x: optimize.minimize_scalar(lambda z: (z - x[0]) ** 2).x,
        lambda x: optimize.leastsq(lambda z: z - x[0], [0.0])[0][0],
        lambda x: linalg.blas.ddot(x, x),
        lambda x: ctypes.memset(x.ctypes.data, 1, 16),
        lambda x: ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_double)(abs)(x[0]),
        lambda x: (ctypes.c_double * 2).from_buffer(x)[0],
        lambda x: memoryview(x).cast("B")[0],
        lambda x: np.ndarray(2, float, x)[0],
        lambda x: np.frombuffer(x.tobytes())[0],
    ] + [regression] * bool(__import__("importlib.util").util.find_spec("scipy.odr"))
    for model in MODELS:
        try:
            print(adtape.grad(model)([0.5, 0.3]))
        except adtape.TapeError as error:
            print(error)
"""


def test_each_is_refused_at_the_users_line(tmp_path):
    script = tmp_path / "model.py"
    script.write_text(textwrap.dedent(SCRIPT))
    lines = run_script(script, tmp_path).splitlines()
    assert len(lines) >= 12
    assert [line for line in lines if "model.py, line" not in line or "was lost" in line] == []
