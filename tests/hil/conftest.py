import os

import pytest

from pyembedpq import Monitor
from pyembedpq.hil.stimulus import DEFAULT_CONFIG, fault_for
from tests.support import ROOT

os.environ.setdefault("PYEMBEDPQ_CACHE", str(ROOT / "build" / "images"))


@pytest.fixture
def monitor():
    return Monitor(DEFAULT_CONFIG)


@pytest.fixture
def fault(monitor):
    """Half a second with a three-phase sag in it."""
    return fault_for(monitor, DEFAULT_CONFIG)[1280:4480]
