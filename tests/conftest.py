import pytest
from hypothesis import HealthCheck, settings

from mpisub.cli.main import main

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=100,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")
pytest.register_assert_rewrite("support")


def pytest_ignore_collect(collection_path, config):
    """The tests in spmd/ run under mpiexec, which test_mpi.py starts."""
    return True if collection_path.name == "spmd" and not config.getoption("--with-mpi") else None


@pytest.fixture(scope="session")
def generated(tmp_path_factory):
    """Return the path of an instance from `mpisub generate`, made once."""
    folder = tmp_path_factory.mktemp("generated")

    def path_of(kind, *flags):
        path = folder / ("_".join(map(str, (kind, *flags))) + ".h5")
        if not path.exists():
            assert main(["generate", kind, str(path), *map(str, flags)]) == 0
        return str(path)

    return path_of
