"""The `swingwatch` pytest fixture. pytest loads this in every project, so all else is imported on first use."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import pytest

if TYPE_CHECKING:
    from swingwatch.testing.kit import Kit


def pytest_addoption(parser: pytest.Parser) -> None:
    meaning = "the MQTT broker that the swingwatch fixture uses, in place of an embedded one"
    parser.addoption("--swingwatch-broker", metavar="URL", help=meaning)
    parser.addini("swingwatch_broker", meaning)


@pytest.fixture
def swingwatch(request: pytest.FixtureRequest) -> Iterator["Kit"]:
    """Plays scenarios and recordings to a real monitor on a real broker: see `swingwatch.testing.kit.Kit`."""
    from swingwatch.testing.kit import Kit

    url = request.config.getoption("--swingwatch-broker") or request.config.getini("swingwatch_broker")
    with Kit(url or None, request.path.parent) as kit:
        yield kit
