"""`pytest --qos-traces DIR` and the `qos_report` fixture. Every pytest run loads this, so it imports little."""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import pytest

from dissectors.model.values import Report


def pytest_addoption(parser: pytest.Parser) -> None:
    group = parser.getgroup("qoshark")
    group.addoption("--qos-keys", metavar="FILE", help="decipher NAS in those captures with these keys")
    group.addoption(
        "--qos-traces", action="append", default=[], metavar="DIR", help="test each capture in DIR that has a baseline"
    )


def _folders(config: pytest.Config) -> list[Path]:
    return [(config.invocation_params.dir / folder).resolve() for folder in config.getoption("qos_traces")]


def pytest_configure(config: pytest.Config) -> None:
    for folder in _folders(config):
        if not any(folder.rglob("*.qos.json")):
            raise pytest.UsageError(f"--qos-traces: no baselines in {folder}; write them with 'qoshark snapshot'")
        config.args.append(str(folder))


def pytest_collect_file(file_path: Path, parent: pytest.Collector) -> pytest.Collector | None:
    if file_path.name.endswith(".qos.json") and any(map(file_path.resolve().is_relative_to, _folders(parent.config))):
        return _BaselineFile.from_parent(parent, path=file_path)
    return None


class _BaselineFile(pytest.File):
    def collect(self) -> Iterator[pytest.Item]:
        from dissectors.regression.discovery import capture_of

        capture = capture_of(self.path) or self.path
        yield _CaptureTest.from_parent(self, name=capture.name, capture=capture)


class _CaptureTest(pytest.Item):
    def __init__(self, *, capture: Path, **arguments: Any) -> None:
        super().__init__(**arguments)
        self._capture = capture

    def runtest(self) -> None:
        from dissectors.model.options import Options
        from dissectors.output.text import printable
        from dissectors.protocols.security.key_file import read_keys
        from dissectors.regression.runs import run

        keys = self.config.getoption("qos_keys")
        secrets = read_keys(self.config.invocation_params.dir / keys) if keys else ()
        result = run(self._capture, Options(secrets=secrets), write=False)
        if result.status != "ok":
            pytest.fail("\n".join(map(printable, result.lines or [result.summary])), pytrace=False)

    def reportinfo(self) -> tuple[Path, None, str]:
        return self.path, None, f"QoS of {self.name}"


@pytest.fixture
def qos_report(request: pytest.FixtureRequest) -> Callable[..., Report]:
    """`analyze`, with a relative path looked for beside the test, then in the --qos-traces folders, then as it is."""
    from dissectors import analyze

    folders = [request.path.parent, *_folders(request.config)]

    def located(source: Any) -> Any:
        candidates = (folder / source for folder in folders if isinstance(source, str | Path))
        return next((path for path in candidates if path.is_file()), source)

    return lambda *sources, **options: analyze(*map(located, sources), **options)
