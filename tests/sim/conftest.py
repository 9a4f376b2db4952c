from contextlib import ExitStack, closing

import pytest

from tests.sim.desk import Desk
from tests.sim.hands import S96, Hands


@pytest.fixture
def hands():
    """Starts virtual rigs, and closes them after the test."""
    with ExitStack() as stack:
        yield lambda chip, **keys: stack.enter_context(closing(Hands(chip, **keys)))


@pytest.fixture
def desk():
    """Starts virtual rigs that have a supply and a DMM, and closes them after the test."""
    with ExitStack() as stack:
        yield lambda chip=S96, **keys: stack.enter_context(closing(Desk(chip, **keys)))
