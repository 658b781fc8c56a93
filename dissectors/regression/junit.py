"""Results as JUnit XML, which CI servers show as tests."""

from collections.abc import Sequence
from pathlib import Path
from xml.etree import ElementTree

from dissectors.output.files import replacing
from dissectors.output.text import printable
from dissectors.regression.runs import Result

_ELEMENTS = {"changed": "failure", "error": "error"}


def write_junit(results: Sequence[Result], path: Path) -> None:
    statuses = [result.status for result in results]
    counts = {"tests": len(results), "failures": statuses.count("changed"), "errors": statuses.count("error")}
    root = ElementTree.Element("testsuites")
    suite = ElementTree.SubElement(root, "testsuite", {"name": "qoshark"} | {k: str(n) for k, n in counts.items()})
    for result in results:
        case = ElementTree.SubElement(suite, "testcase", classname="qoshark", name=printable(str(result.capture)))
        if result.status in _ELEMENTS:
            message = "the QoS differs from the baseline" if result.lines else printable(result.summary)
            fault = ElementTree.SubElement(case, _ELEMENTS[result.status], message=message)
            fault.text = "\n".join(map(printable, result.lines or [result.summary]))
    ElementTree.indent(root)
    with replacing(path, binary=True) as file:
        file.write(ElementTree.tostring(root, encoding="utf-8", xml_declaration=True) + b"\n")
