"""A benchmark is skipped where its study or its peer is missing."""

import pytest

from validation.studies import UnavailableError


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call():
    try:
        return (yield)
    except UnavailableError as reason:
        pytest.skip(str(reason))
