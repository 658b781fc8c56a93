"""Results as JUnit XML, which CI servers show as tests: one for each capture, and one for each of its expectations."""

from collections.abc import Sequence
from pathlib import Path
from xml.etree import ElementTree

from dissectors.output.files import replacing
from dissectors.output.text import printable
from dissectors.regression.runs import Result

_ELEMENTS = {"changed": "failure", "error": "error"}


def _case(suite: ElementTree.Element, name: str, fault: str | None, message: str, lines: Sequence[str]) -> None:
    case = ElementTree.SubElement(suite, "testcase", classname="qoshark", name=printable(name))
    if fault:
        ElementTree.SubElement(case, fault, message=printable(message)).text = "\n".join(map(printable, lines))


def write_junit(results: Sequence[Result], path: Path) -> None:
    root = ElementTree.Element("testsuites")
    suite = ElementTree.SubElement(root, "testsuite", name="qoshark")
    for result in results:
        message = "the QoS differs from the baseline" if result.lines else result.summary
        _case(suite, str(result.capture), _ELEMENTS.get(result.status), message, result.lines or [result.summary])
        for verdict in result.verdicts:
            lines = verdict.lines()
            _case(suite, f"{result.capture}: {verdict.name}", "failure" if lines else None, "".join(lines[:1]), lines)
    for name, tag in {"tests": "testcase", "failures": "failure", "errors": "error"}.items():
        suite.set(name, str(len(list(suite.iter(tag)))))
    ElementTree.indent(root)
    with replacing(path, binary=True) as file:
        file.write(ElementTree.tostring(root, encoding="utf-8", xml_declaration=True) + b"\n")
