import gc
import logging
import os
from pathlib import Path

import pypsa
import pytest

from pypsa_lmpu.util.brevity import MOST_SENTENCES, MOST_WORDS, is_brief
from pypsa_lmpu.util.errors import LmpuWarning

pypsa.options.general.allow_network_requests = False  # reading a file would ask for updates

for library in ("pypsa", "linopy"):
    logging.getLogger(library).setLevel(logging.ERROR)


def pytest_configure(config):
    if getattr(config.option, "dist", None) == "load":
        config.option.dist = "worksteal"  # or one worker ends alone with the long tests


def pytest_collection_finish():
    gc.freeze()  # the libraries' own objects would otherwise be searched again and again


@pytest.fixture(scope="session", autouse=True)
def warned():
    """The texts of the package's warnings, even of those that a filter hides."""
    texts, make = [], LmpuWarning.__init__

    def record(warning, *args):
        make(warning, *args)
        texts.append(str(warning))

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(LmpuWarning, "__init__", record)
        yield texts


@pytest.fixture(autouse=True)
def brief_warnings(warned):
    """Fail a test in which the package gives a warning that is too long to be read."""
    yield
    too_long = [text for text in dict.fromkeys(warned) if not is_brief(text)]
    warned.clear()
    if too_long:
        rule = f"A warning has at most {MOST_SENTENCES} sentences and {MOST_WORDS} words:"
        pytest.fail("\n".join([rule, *too_long]), pytrace=False)


@pytest.fixture(scope="session")
def data_folder():
    folder = os.environ.get("LMPU_TEST_DATA")
    if not folder:
        pytest.skip("LMPU_TEST_DATA does not name the folder of public test data")
    return Path(folder).resolve()
