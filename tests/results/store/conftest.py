import itertools
import tempfile

import pytest

from tests.results.store.cluster import Cluster, find_binaries, sql

_databases = itertools.count()


@pytest.fixture(scope="module")
def cluster():
    if not find_binaries():
        pytest.skip("PostgreSQL is not installed")
    # Not under tmp_path, which the postgres user cannot enter.
    with tempfile.TemporaryDirectory() as folder:
        server = Cluster(folder)
        server.start()
        yield server
        server.stop()


@pytest.fixture
def url(cluster):
    name = f"line{next(_databases)}"
    sql(cluster.url(), f"CREATE DATABASE {name}")
    return cluster.url(name)
