import os

# Several test processes share the cores, and Open MPI has to be told that root and three ranks are meant.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.update(OMPI_ALLOW_RUN_AS_ROOT="1", OMPI_ALLOW_RUN_AS_ROOT_CONFIRM="1", OMPI_MCA_rmaps_base_oversubscribe="1")
os.environ.update(OMPI_MCA_hwloc_base_binding_policy="none", OMPI_MCA_mpi_yield_when_idle="1")
os.environ.pop("PETSC_OPTIONS", None)

import pytest
import support  # noqa: F401  It must note the environment before any test starts MPI.
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


@pytest.fixture(params=["scipy", "petsc"])
def backend(request):
    return request.param


def pytest_sessionfinish(session):
    """A skip would hide a missing PETSc or MPI, so it counts as a failure."""
    reporter = session.config.pluginmanager.get_plugin("terminalreporter")
    if reporter and reporter.stats.get("skipped"):
        session.exitstatus = pytest.ExitCode.TESTS_FAILED
