import logging
import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest
from broker import Broker
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def no_hidden_failure(request, caplog):
    """The monitor turns a failing pipeline into `no_signal`, which must not hide it here."""
    yield
    if "sensing_fails" not in request.keywords:
        records = caplog.get_records("call")
        failures = [r for r in records if r.name.endswith("monitor") and r.levelno >= logging.ERROR]
        assert not failures, failures[0].exc_text


@pytest.fixture
def broker(tmp_path):
    with Broker(tmp_path) as running:
        yield running
