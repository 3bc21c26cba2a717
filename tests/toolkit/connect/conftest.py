from contextlib import closing

import pytest
from namespaces import Namespace, require


@pytest.fixture
def space():
    require()
    with closing(Namespace()) as space:
        yield space


@pytest.fixture
def inside(space, start):
    """Starts a command in the namespace."""
    return lambda *arguments, **options: space.call(lambda: start(*arguments, **options))
