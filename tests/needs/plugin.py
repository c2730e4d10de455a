"""Marks tests with their needs, selects them by those, and fails a test that uses more than it declares."""

import os
import tempfile
from pathlib import Path

import pytest

from tests.needs import NEEDS, NOTHING
from tests.needs.programs import Programs

_PROGRAMS = pytest.StashKey[Programs]()
_NEED_OF_ENGINE = {"redis": "redis", "released": "history"}
# That suite is never collected with the rest, and drives programs of its own.
_END_TO_END = Path(__file__).parents[1] / "e2e"


def pytest_addoption(parser):
    parser.addoption(
        "--needs",
        action="append",
        choices=[NOTHING, *NEEDS],
        help=f"run the tests of this make target; repeatable. Default: {NOTHING}, or all in the paths named",
    )


def pytest_configure(config):
    for name, need in NEEDS.items():
        config.addinivalue_line("markers", f"{name}: needs {need.meaning}")
    folder = tempfile.TemporaryDirectory(prefix="test-programs-")
    config.add_cleanup(folder.cleanup)
    config.stash[_PROGRAMS] = Programs(folder.name, os.environ["PATH"])


@pytest.fixture(scope="session")
def needs_redis():
    """A fixture asks for this, or its like, to pass the need on to every test that uses it."""


@pytest.fixture(scope="session")
def needs_peers():
    pass


@pytest.fixture(scope="session")
def needs_history():
    pass


@pytest.fixture(scope="session")
def needs_toolchains():
    pass


@pytest.fixture(scope="session")
def needs_root():
    pass


def mark_engines(item, *more):
    """Gives a test the needs of the engines that its parameters name."""

    def mark(value):
        if isinstance(value, list | tuple):
            for part in value:
                mark(part)
        elif isinstance(value, str) and value in _NEED_OF_ENGINE:
            item.add_marker(_NEED_OF_ENGINE[value])

    mark([*more, *(item.callspec.params.values() if hasattr(item, "callspec") else ())])


def pytest_itemcollected(item):
    for name in NEEDS:
        if f"needs_{name}" in item.fixturenames:
            item.add_marker(name)
    if {"servers", "module_servers"} & set(item.fixturenames):
        mark_engines(item)


def needs_of(item):
    return [name for name in NEEDS if item.get_closest_marker(name)]


def target_of(item):
    return [NOTHING, *needs_of(item)][-1]


def pytest_collection_modifyitems(config, items):
    paths_are_named = config.args_source == pytest.Config.ArgsSource.ARGS
    wanted = config.getoption("needs")
    if not wanted and (paths_are_named or config.getoption("markexpr")):
        return
    wanted = wanted or [NOTHING]
    config.hook.pytest_deselected(items=[item for item in items if target_of(item) not in wanted])
    items[:] = [item for item in items if target_of(item) in wanted]


@pytest.hookimpl(wrapper=True)
def pytest_runtest_protocol(item):
    with pytest.MonkeyPatch.context() as patch:
        if not item.path.is_relative_to(_END_TO_END):
            patch.setenv("PATH", item.config.stash[_PROGRAMS].path_for(needs_of(item)))
        return (yield)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    report = yield
    if misuses := item.config.stash[_PROGRAMS].take_misuses():
        report.outcome = "failed"
        report.longrepr = "\n".join(
            f"It ran {program}, so it needs @pytest.mark.{need}, or its fixture must ask for needs_{need}."
            for program, need in misuses.items()
        )
    elif report.failed and needs_of(item):
        meanings = "; ".join(NEEDS[name].meaning for name in needs_of(item))
        advice = f"{meanings}. `make test-{target_of(item)}` installs the programs."
        report.sections.append(("This test needs", advice))
    return report
