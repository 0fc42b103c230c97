"""Runs a test on a machine whose clock is not UTC."""

import time

import pytest


@pytest.fixture(autouse=True)
def far_from_greenwich():
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("TZ", "NPT-5:45")
        time.tzset()
        yield
    time.tzset()
