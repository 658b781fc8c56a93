"""`pytest --qos-traces DIR` and the `qos_report` fixture.

Every pytest run loads this, through pytest_qoshark.py. So it imports nothing of ours until it is used.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pytest

if TYPE_CHECKING:
    from dissectors.model.options import Secret
    from dissectors.output.report import Report
    from dissectors.regression.expectations.rules import Expectation
    from dissectors.regression.runs import Result

_CAPTURES = pytest.StashKey[set[Path]]()
_SUBFOLDERS = pytest.StashKey[set[Path]]()  # those on the way to a capture
_SECRETS = pytest.StashKey[Sequence["Secret"]]()
_RULES = pytest.StashKey[list["Expectation"]]()


def pytest_addoption(parser: pytest.Parser) -> None:
    group = parser.getgroup("qoshark")
    group.addoption(
        "--qos-traces",
        action="append",
        default=[],
        metavar="DIR",
        help="test each capture in DIR against its baseline and its expectations",
    )
    group.addoption("--qos-keys", metavar="FILE", help="decipher NAS in those captures with these keys")
    group.addoption("--qos-expect", action="append", default=[], metavar="FILE", help="expectations for all of them")


def _paths(config: pytest.Config, option: str) -> list[Path]:
    return [(config.invocation_params.dir / path).resolve() for path in config.getoption(option)]


def _need_our_package() -> None:
    spec = find_spec("dissectors")
    if spec and not (spec.origin and Path(spec.origin).with_name("pytest_plugin.py").exists()):
        raise pytest.UsageError(
            "this project's package 'dissectors' hides that of qoshark: run 'qoshark check' instead"
        )


def pytest_configure(config: pytest.Config) -> None:
    folders = _paths(config, "qos_traces")
    if not folders:
        if config.getoption("qos_expect"):
            raise pytest.UsageError("--qos-expect needs captures: name their folder with --qos-traces")
        return
    _need_our_package()
    from dissectors.model.values import CaptureError
    from dissectors.protocols.security.key_file import read_keys
    from dissectors.regression.discovery import find_captures
    from dissectors.regression.expectations.rules import ExpectationError, read_expectations

    try:
        config.stash[_RULES] = read_expectations(_paths(config, "qos_expect"))
    except ExpectationError as error:
        raise pytest.UsageError(f"--qos-expect: {error}") from None
    try:
        keys = config.getoption("qos_keys")
        config.stash[_SECRETS] = read_keys(config.invocation_params.dir / keys) if keys else ()
    except CaptureError as error:
        raise pytest.UsageError(f"--qos-keys: {error}") from None
    config.stash[_CAPTURES], config.stash[_SUBFOLDERS] = set(), set()
    for folder in folders:
        try:
            captures = find_captures([folder], with_orphans=True) if folder.exists() else []
        except OSError as error:
            raise pytest.UsageError(f"--qos-traces: {error.filename}: {error.strerror}") from None
        if not captures:
            raise pytest.UsageError(f"--qos-traces: no captures in {folder}")
        config.stash[_CAPTURES].update(captures)
        config.stash[_SUBFOLDERS].update(each for path in captures for each in path.parents if folder in each.parents)
        config.args.append(str(folder))


def pytest_ignore_collect(collection_path: Path, config: pytest.Config) -> bool | None:
    """pytest would pass over the captures in a folder with a name like `build` or `dist`."""
    if collection_path not in config.stash.get(_SUBFOLDERS, set()):
        return None
    is_passed_over = any(map(collection_path.match, config.getini("norecursedirs")))
    is_unwanted = any(collection_path == Path(each).resolve() for each in config.getoption("ignore") or ())
    return False if is_passed_over and not is_unwanted else None


def pytest_collect_file(file_path: Path, parent: pytest.Collector) -> pytest.Collector | None:
    captures = parent.config.stash.get(_CAPTURES, set())
    if captures and (file_path in captures or file_path.parent.resolve() / file_path.name in captures):
        return _Capture.from_parent(parent, path=file_path)
    return None


class _Capture(pytest.File):
    """A test for its baseline and one for each expectation, which share one reading."""

    rules: list["Expectation"]

    def collect(self) -> Iterator[pytest.Item]:
        from dissectors.regression.discovery import baseline_path, own_expectations
        from dissectors.regression.expectations.rules import ExpectationError

        try:
            self.rules = [*self.config.stash[_RULES], *own_expectations(self.path)]
        except ExpectationError as error:
            raise self.CollectError(str(error)) from None
        if not self.rules or baseline_path(self.path).exists():
            yield _Test.from_parent(self, name=self.path.name, capture=self, rule=None)
        for number, rule in enumerate(self.rules):
            yield _Test.from_parent(self, name=rule.name, capture=self, rule=number)

    @cached_property
    def result(self) -> "Result":
        from dissectors.model.options import Options
        from dissectors.regression.runs import Demands, run

        return run(self.path, Options(secrets=self.config.stash[_SECRETS]), write=False, demands=Demands(self.rules))


class _Test(pytest.Item):
    def __init__(self, *, capture: _Capture, rule: int | None, **arguments: Any) -> None:
        super().__init__(**arguments)
        self._capture, self._rule = capture, rule

    def runtest(self) -> None:
        from dissectors.output.text import printable

        result = self._capture.result
        if result.status == "error":
            lines = [result.summary]
        elif self._rule is None:
            lines = result.lines if result.status == "changed" else []
        else:
            lines = result.verdicts[self._rule].lines()
        if lines:
            pytest.fail("\n".join(map(printable, lines)), pytrace=False)

    def reportinfo(self) -> tuple[Path, None, str]:
        return self.path, None, f"QoS of {self.path.name}" + f": {self.name}" * (self._rule is not None)


@pytest.fixture
def qos_report(request: pytest.FixtureRequest) -> Callable[..., "Report"]:
    """`analyze`, with a relative path looked for beside the test, then in the --qos-traces folders, then as it is."""
    _need_our_package()
    from dissectors import analyze

    folders = [request.path.parent, *_paths(request.config, "qos_traces")]

    def located(source: Any) -> Any:
        candidates = (folder / source for folder in folders if isinstance(source, str | Path))
        return next((path for path in candidates if path.is_file()), source)

    return lambda *sources, **options: analyze(*map(located, sources), **options)
