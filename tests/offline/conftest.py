import os
from pathlib import Path

import pytest


@pytest.fixture
def reference():
    folder = Path(os.environ.get("HILBENCH_REFERENCE", "")) / "captures"
    if not (folder / "SOURCES.tsv").is_file():
        pytest.skip("HILBENCH_REFERENCE does not name a folder of real captures")
    return folder


@pytest.fixture
def save(tmp_path):
    def save(content, name="capture.csv"):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return save
