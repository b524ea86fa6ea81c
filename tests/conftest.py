import pytest
from helpers import DATA
from hypothesis import settings

settings.register_profile("quick", max_examples=12, deadline=None, derandomize=True, database=None)
settings.load_profile("quick")


def pytest_addoption(parser):
    parser.addoption(
        "--quick",
        action="store_true",
        help="leave out the tests that are slow, or need the measured data or a screen",
    )


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(config, items):
    """Mark each test by the fixtures that it needs, and apply ``--quick``."""
    for item in items:
        if "data" in item.fixturenames and "data" not in parameters_of(item):
            item.add_marker("data")
        if "qapp" in item.fixturenames:
            item.add_marker("screen")
    if config.getoption("--quick"):
        config.hook.pytest_deselected(items=[item for item in items if not is_quick(item)])
        items[:] = filter(is_quick, items)


def parameters_of(item):
    return item.callspec.params if hasattr(item, "callspec") else {}


def is_quick(item):
    return not any(item.get_closest_marker(name) for name in ("slow", "data", "screen"))


@pytest.fixture(scope="session")
def data():
    if not DATA.is_dir():
        pytest.skip(f"the measured data sets are not in {DATA}")
    return DATA
