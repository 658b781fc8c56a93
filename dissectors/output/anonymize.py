"""Replaces identities and addresses by names that are numbered in order of appearance, so nothing can be undone."""

import re
from typing import Final

from dissectors.model.values import Event, Finding, Report

# In a file's name: an IMSI or MSISDN, or an IPv4 address.
_IN_NAMES: Final = re.compile(r"(?<!\d)(?:(\d{10,15})|(\d{1,3}(?:\.\d{1,3}){3}))(?!\d)")


class Anonymizer:
    """Changes its arguments in place."""

    def __init__(self) -> None:
        self._names: dict[str, dict[str, str]] = {}

    def _name(self, kind: str, value: str | None) -> str | None:
        names = self._names.setdefault(kind, {})
        return None if value is None else names.setdefault(value, f"{kind}-{len(names) + 1}")

    def subscriber(self, name: str | None) -> str | None:
        return self._name("subscriber", name)

    def _file(self, name: str) -> str:
        return _IN_NAMES.sub(lambda match: self._name("subscriber" if match[1] else "node", match[0]) or "", name)

    def event(self, event: Event) -> Event:
        event.file = self._file(event.file)
        event.source, event.destination = self._name("node", event.source), self._name("node", event.destination)
        return event

    def finding(self, found: Finding) -> Finding:
        found.subscriber, found.file = self.subscriber(found.subscriber), found.file and self._file(found.file)
        return found

    def report(self, report: Report) -> None:
        for bearer in report.bearers:
            bearer.subscriber = self.subscriber(bearer.subscriber) or ""
            bearer.imsi = bearer.imsi and bearer.subscriber
            bearer.address = self._name("address", bearer.address)
        for event in {id(event): event for bearer in report.bearers for event in bearer.history}.values():
            self.event(event)
        files = {name: self._file(name) for name in report.summary.files}
        for found in report.findings:
            self.finding(found)
            for name, replaced in files.items() if len(files) > 1 else ():  # a text names the file of another frame
                found.text = found.text.replace(name, replaced)
        report.summary.files = list(files.values())
