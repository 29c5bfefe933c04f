"""The first run after installing, in processes of their own with an empty cache."""

import os
import subprocess
import sys
import zipfile

import pytest

import pantoja
from adtape._codegen import jit
from adtape._codegen.lowering import Lowering
from pantoja._ipm import LIBRARIES
from pantoja._riccati import SWEEPS
from support.scripts import ROOT

STEPS = """
from problems import models
from support import checks
for model in (models.cartpole(8), models.quadrotor(5), models.rod(4, cells=27)):
    step = checks.assert_exact_step(models.as_problem(model), checks.normal(model.u0.shape), engine=ENGINE)
print(step.stats.engine)
"""


def start(code, packages=ROOT, **environment):
    paths = os.pathsep.join(map(str, [packages, ROOT, ROOT / "tests"]))
    inherited = {name: value for name, value in os.environ.items() if not name.startswith(("PANTOJA_", "NUMBA_"))}
    environment = {**inherited, "PYTHONPATH": paths, **environment}
    return subprocess.Popen([sys.executable, "-P", "-c", code], env=environment, stdout=-1, stderr=-1, text=True)


@pytest.mark.skipif(not jit.host().triple.startswith("x86_64"), reason="switches off x86 features")
def test_two_processes_start_together_without_avx_and_the_old_names_of_the_settings_work(tmp_path):
    settings = {"CPU_NAME": "x86-64", "CPU_FEATURES": "-avx512f,-avx2,-avx", "CACHE_DIR": str(tmp_path)}
    code = "import sys; sys.modules['numba'] = None; ENGINE = 'auto'" + STEPS
    both = [{f"{prefix}_{name}": value for name, value in settings.items()} for prefix in ("PANTOJA", "NUMBA")]
    for process in [start(code, **environment) for environment in both]:
        assert process.communicate() == ("native\n", "")
    assert len(list((tmp_path / "pantoja").iterdir())) == 1
    without_a_build = "import sys; sys.modules['adtape._codegen.lowering'] = None\n" + code
    assert start(without_a_build, **both[1]).communicate() == ("native\n", "")


@pytest.mark.parametrize(
    ("llvmlite", "cause"),
    [("None", "is not installed"), ("types.SimpleNamespace(__version__='0.44.0')", "is older than 0.45")],
)
def test_without_a_usable_llvmlite_the_python_engine_runs_with_one_warning(llvmlite, cause):
    code = f"import sys, types; sys.modules['llvmlite'] = {llvmlite}; ENGINE = 'auto'" + STEPS
    out, errors = start(code + "ENGINE = 'native'" + STEPS).communicate()
    warning, error = errors.split("Traceback")
    assert out == "python\n" and warning.count(cause) == 1 and "checks.py" in warning
    assert "ValueError" in error and cause in error and "pip install --upgrade llvmlite" in error


def test_the_key_follows_the_sources_in_a_zip(tmp_path):
    def key(edited):
        with zipfile.ZipFile(path := tmp_path / f"{edited}.zip", "w") as archive:
            for file in (each for name in ("adtape", "checkpoint", "pantoja") for each in (ROOT / name).rglob("*.py")):
                archive.writestr(str(file.relative_to(ROOT)), file.read_bytes() + b"# new" * (file.name == edited))
        code = "from pantoja._riccati import SWEEPS, __file__ as file; assert '.zip' in file; print(SWEEPS.key())"
        code += "\nfrom adtape._codegen.lowering import Lowering; Lowering().export(SWEEPS.function)"
        out, errors = start(code, path).communicate()
        assert not errors
        return out

    assert key("none") == key("_ecgm.py") != key("sparse.py")


@pytest.mark.parametrize("library", [SWEEPS, *LIBRARIES], ids=lambda library: library.function.__name__)
def test_the_key_covers_every_function_that_is_lowered(library):
    lowering = Lowering()
    lowering.export(library.function)
    assert {function.__module__.rpartition(".")[0] for function, _ in lowering._lowered} <= set(library.packages)


def test_the_demo_counts_no_compiling_as_solving(monkeypatch, capsys):
    from pantoja._cli import commands

    results = []
    monkeypatch.setattr(commands, "solve", lambda *a, **k: results.append(pantoja.solve(*a, **k)) or results[-1])
    assert commands.main(["demo"]) == 0
    assert results[-1].stats.engine == "native" and results[-1].stats.compilations == 0
