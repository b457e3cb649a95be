import gc
import logging
import os
from pathlib import Path

import pypsa
import pytest

pypsa.options.general.allow_network_requests = False  # reading a file would ask for updates

for library in ("pypsa", "linopy"):
    logging.getLogger(library).setLevel(logging.ERROR)


def pytest_collection_finish():
    gc.freeze()  # the libraries' own objects would otherwise be searched again and again


@pytest.fixture(scope="session")
def data_folder():
    folder = os.environ.get("LMPU_TEST_DATA")
    if not folder:
        pytest.skip("LMPU_TEST_DATA does not name the folder of public test data")
    return Path(folder).resolve()
