import os
from contextlib import ExitStack
from unittest import mock

import pytest
from hypothesis import settings
from threadpoolctl import threadpool_limits

from tests.harness import box
from tests.harness.measured import TANK, Scenes
from tests.harness.processes import ServerProcess, cold_cache
from tests.harness.reference import REFERENCE, truths

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")
threadpool_limits(1)
ServerProcess.SETTINGS["ELECTROSENSE_ESTIMATORS"] = "1"  # each takes a second to start


def pytest_configure(config):
    """The workers inherit one cache, so each hull and shape is solved about once in a run."""
    if not hasattr(config, "workerinput"):
        stack = ExitStack()
        stack.enter_context(cold_cache())
        # Each worker has one core, and scipy's BLAS may be loaded after the limit above is set.
        stack.enter_context(mock.patch.dict(os.environ, OPENBLAS_NUM_THREADS="1"))
        config.add_cleanup(stack.close)


def unavailable(reason):
    """Elsewhere a skip, but in CI everything must run."""
    (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(reason)


@pytest.fixture(scope="session")
def reference():
    """The other simulator's truth for each recording, with the recording's path."""
    if not REFERENCE.is_dir():
        unavailable("the reference data are not in ../shared/reference")
    return truths()


@pytest.fixture(scope="session")
def measured(tmp_path_factory):
    if not TANK.is_dir():
        unavailable("the measured scenes are not in ../shared/tank")
    return Scenes(tmp_path_factory.mktemp("measured"))


@pytest.fixture(scope="session")
def measured_box():
    if not box.FOLDER.is_dir():
        unavailable("the measured box is not in ../shared/box")


@pytest.fixture(scope="session")
def server(tmp_path_factory):
    with ServerProcess(tmp_path_factory.mktemp("data"), "--estimators", 2) as running:
        yield running
        assert not [line for line in running.log if '"level": "error"' in line]


@pytest.fixture
def own_server(tmp_path):
    """For a test that kills or restarts it."""
    with ServerProcess(tmp_path / "data") as running:
        yield running


@pytest.fixture(scope="session")
def faults():
    folder = TANK.parent / "faults"
    if not folder.is_dir():
        unavailable("the recordings of known faults are not in ../shared/faults")
    return folder
