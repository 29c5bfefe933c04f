import pytest
from hypothesis import HealthCheck, settings

from pantoja._engine import cache, units

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


def pytest_configure():
    """Have every process wait for machine code, as after a first run, so that no test's engine depends on timing."""
    if not units._lacking("llvmlite"):
        for name in map(units._name, units.UNITS):
            if cache.read(name) is None:
                cache.note_unfinished(name)


@pytest.fixture(params=["python", "native"])
def engine(request):
    return request.param
