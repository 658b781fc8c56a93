"""Runs the examples in the manual, and keeps its tables in step with the code."""

import doctest
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from dissectors import analyze
from dissectors.model import limits
from dissectors.model.findings import KINDS
from dissectors.protocols.catalogue import DISSECTORS
from dissectors.protocols.decoding import LIST_KINDS, MESSAGE_KINDS
from dissectors.wireshark.installation import script
from scapy_layers.kinds import IE_KINDS
from tests.support import CAPTURES, FAULTS, ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


def pages_with(language):
    marks = {"wireshark.md": pytest.mark.needs("tshark")}
    return [
        pytest.param(page, id=page.name, marks=marks.get(page.name, ())) for page in PAGES if blocks(page, language)
    ]


def text(name):
    return (ROOT / "docs" / name).read_text()


@pytest.fixture
def clone(tmp_path, monkeypatch):
    shutil.copytree(CAPTURES, tmp_path / "captures")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")


@pytest.mark.parametrize("page", pages_with("console"))
def test_commands(page, clone):
    for command, expected in re.findall(
        r"^\$ (.*)\n((?:(?!\$ ).*\n)*)", "".join(blocks(page, "console")), re.MULTILINE
    ):
        done = subprocess.run(command, shell=True, capture_output=True, text=True)
        assert done.returncode == command.endswith("# exits with 1"), done.stderr
        assert doctest.OutputChecker().check_output(expected, done.stdout, doctest.ELLIPSIS), done.stdout


@pytest.mark.parametrize("page", pages_with("pycon"))
def test_python(page, clone):
    examples = doctest.DocTestParser().get_doctest("\n".join(blocks(page, "pycon")), {}, page.name, None, 0)
    assert doctest.DocTestRunner().run(examples).failed == 0


@pytest.mark.parametrize("page", pages_with("python"))
def test_pytest_examples(page, clone):
    Path("test_example.py").write_text("".join(blocks(page, "python")))
    done = subprocess.run(["pytest", "test_example.py", "--qos-traces", "captures"], capture_output=True, text=True)
    assert (done.returncode, "test_example.py ." in done.stdout) == (0, True), done.stdout


def test_the_examples_of_expectations(qoshark, tmp_path):
    (tmp_path / "a.toml").write_text("".join(blocks(ROOT / "docs/expectations.md", "toml")))
    assert qoshark(CAPTURES / "volte.pcap", "--expect", tmp_path / "a.toml").out.endswith("6 expectations met\n")


def test_the_key_file_example(tmp_path):
    (tmp_path / "keys.csv").write_text(*blocks(ROOT / "docs/deciphering.md", "text"))
    assert analyze(FAULTS, keys=tmp_path / "keys.csv").bearers


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for target, heading in re.findall(r"\]\(([^)#]+)#?([^)]*)\)", page.read_text()):
        assert (page.parent / target).exists()
        if heading:
            assert f"# {heading.replace('-', ' ')}\n" in re.sub("[:?]", "", (page.parent / target).read_text().lower())


def test_every_finding_is_listed_with_its_severity():
    listed = re.findall(r"^\| `([a-z_.]+)` \| (\w+) \|", text("findings.md"), re.MULTILINE)
    assert dict(listed) == {code: kind.severity for code, kind in KINDS.items()}


def test_every_limit_is_listed_with_its_value():
    listed = re.findall(r"^\| `(\w+)` \| ([\d,]+) \|", text("limits.md"), re.MULTILINE)
    assert dict(listed) == {name: f"{value:,}" for name, value in vars(limits).items() if name.isupper()}


def test_every_kind_protocol_key_and_field_is_named():
    report = analyze(FAULTS).to_dict()
    keys = [*report["summary"], *report["bearers"][0]["history"][0]]
    keys += [key for part in ("problems", "nodes", "bearers", "findings") for key in report[part][0]]
    declared = "".join(re.findall(r"^declare\(.*?\}\)", script(), re.DOTALL | re.MULTILINE))
    for page, names in (
        ("decoding.md", [*IE_KINDS, *LIST_KINDS, *MESSAGE_KINDS]),
        ("inputs.md", DISSECTORS),
        ("json.md", keys),
        ("wireshark.md", re.findall(r'([a-z_.]+)(?:"\])? = "', declared)),
    ):
        assert [name for name in names if f"`{name}`" not in text(page)] == []
