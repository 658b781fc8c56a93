"""Replaces identities and addresses by names that are numbered in order of appearance, so nothing can be undone."""

import ipaddress
import re
from collections import Counter
from dataclasses import replace
from functools import partial
from typing import Any, Final

from dissectors.model.filters import UNREAD, Filter, FilterChange
from dissectors.model.usage import Limit, Load, Usage
from dissectors.model.values import Bearer, Deed, Event, Finding
from dissectors.output.report import Report
from dissectors.output.verdicts import Failure, Verdict

_IPV4: Final = r"(?<!\d)\d{1,3}(?:\.\d{1,3}){3}(?!\d)"
_HEXTETS: Final = r"[0-9A-Fa-f]{1,4}(?::[0-9A-Fa-f]{1,4}){0,7}"
_IPV6: Final = rf"(?<![0-9A-Za-z:])(?:(?:{_HEXTETS})?::(?:{_HEXTETS})?|(?=(?:\w+:){{7}}){_HEXTETS})(?![0-9A-Za-z]|\.\d)"
_MAC: Final = r"(?<![\w:])(?P<mac>(?:[0-9A-Fa-f]{2}:){5}[0-9A-Fa-f]{2})(?!\w|:\w)"
_DASHED_IPV4: Final = r"(?<![\d.])(?P<dashed>\d{1,3}(?P<dash>[_-])\d{1,3}(?P=dash)\d{1,3}(?P=dash)\d{1,3})(?!\d)"
# Any long number may be an IMSI or an MSISDN, unless it is a rate.
_IN_NAMES: Final = re.compile(rf"(?<!\d)(\d{{10,15}})(?!\d)|{_IPV4}|{_IPV6}|{_DASHED_IPV4}")
_IN_TEXTS: Final = re.compile(
    rf"(?<![\d.])(\d{{10,15}})(?!\d| ?[kMGTP]?b(?:ps|it))|(?:TS|RFC) [\d.]+ [\d.]+|{_IPV4}|{_IPV6}|{_DASHED_IPV4}|{_MAC}"
)
_NUMBERS: Final = re.compile(r"(?<![\d.])\d+(?:[-_ ]\d+)*(?![\d.])")  # as names write an address or a phone number
_DASHED_IPV6: Final = re.compile(r"(?<![0-9a-z])[23f][0-9a-f]{3}(?:[_-][0-9a-f]{0,4}){3,7}(?![0-9a-z])", re.I)
_SHORT_NUMBER: Final = re.compile(r"(?<![\d.])\d{5,9}(?!\d)")  # an MSISDN only if the trace has such a one
# TS 29.571 5.3.2: an identity on the service-based interfaces starts with its type.
_TYPED_IDENTITY: Final = re.compile(
    r"(?<![A-Za-z])(?:(?:imsi|msisdn|imei|imeisv)-(\d+)|(?:nai|gci|gli|extid|suci|5g-guti)-[^\s/,;'\")]+)"
)
_RULE_NAME: Final = re.compile(r"(?<=\brule )[^(:,;]+")  # which may have spaces
_LONG_DIGITS: Final = 10
_LOCAL_DIGITS: Final = 7  # the fewest of a number that is written without its country and area codes
_UNREAD_OCTETS: Final = re.compile(r"(?<=not understood: )[0-9a-f]+\b")


class Anonymizer:
    """Changes events, findings and reports in place."""

    def __init__(self) -> None:
        self._names: dict[str, dict[str, str]] = {}
        self._phones: dict[str, str] = {}  # the subscriber's name, by each number that may be dialled for its MSISDN

    def _name(self, kind: str, value: str | None) -> str | None:
        names = self._names.setdefault(kind, {})
        return None if value is None else names.setdefault(value, f"{kind}-{len(names) + 1}")

    def subscriber(self, name: str | None) -> str | None:
        return self._name("subscriber", name)

    def _replacement(self, match: re.Match[str]) -> str:
        if match[1]:
            return self._phones.get(match[1].lstrip("0")) or self.subscriber(match[1]) or ""
        address = match[0].replace(match["dash"], ".") if match["dashed"] else match[0]
        try:
            if match.lastgroup != "mac" and ipaddress.ip_address(address).is_unspecified:
                return match[0]
        except ValueError:  # a time of day, or a clause
            return match[0]
        return self._names.get("address", {}).get(address) or self._name("node", address) or ""

    def file(self, name: str) -> str:
        hidden = _IN_NAMES.sub(self._replacement, name)
        if hidden != name:
            self._names.setdefault("file", {})[name] = hidden
        return hidden

    def text(self, text: str, subscriber: str | None = None) -> str:
        """`subscriber` is whom it is about: a temporary identity has no form by which to find it."""
        for name, hidden in self._names.get("file", {}).items():
            text = text.replace(name, hidden)
        text = self._without_typed(text)
        if subscriber:
            text = text.replace(subscriber, self.subscriber(subscriber) or "")
        text = _RULE_NAME.sub(lambda match: self._rule_name(match[0]), text)
        return _IN_TEXTS.sub(self._replacement, _UNREAD_OCTETS.sub("hidden", text))

    def _without_typed(self, text: str) -> str:
        return _TYPED_IDENTITY.sub(lambda match: self.subscriber(match[1] or match[0]) or "", text)

    def event(self, event: Event) -> Event:
        event.file, event.cause = self.file(event.file), event.cause and self.text(event.cause)
        event.source, event.destination = self._name("node", event.source), self._name("node", event.destination)
        return event

    def finding(self, found: Finding) -> Finding:
        for address in found.addresses:
            self._name("address", address)
        hide = partial(self.text, subscriber=found.subscriber)
        found.file, found.text, found.addresses = found.file and self.file(found.file), hide(found.text), ()
        if deed := found.deed:
            found.deed = Deed._make(hide(part) if isinstance(part, str) else part for part in deed)
        found.subscriber = self.subscriber(found.subscriber)
        if found.node and found.node.address:
            found.node = found.node._replace(address=self.text(found.node.address))
        return found

    def _failure(self, failure: Failure) -> Failure:
        return failure._replace(
            text=self.text(self._without_phones(failure.text), failure.subscriber),
            subscriber=self.subscriber(failure.subscriber),
            file=failure.file and self.file(failure.file),
        )

    def verdict(self, verdict: Verdict) -> Verdict:
        return verdict._replace(name=self.text(verdict.name), failures=list(map(self._failure, verdict.failures)))

    def _component(self, name: str, value: Any) -> Any:
        if name == UNREAD:  # octets that may hold an address
            return "hidden"
        return self.text(value) if name.endswith(("_address", "_mac")) else value

    def _filter(self, each: Filter) -> Filter:
        components = tuple((name, self._component(name, value)) for name, value in each.components)
        return replace(each, components=components, may_be_reversed=False)

    def _without_phones(self, text: str) -> str:
        return _SHORT_NUMBER.sub(lambda match: self._phones.get(match[0].lstrip("0"), match[0]), text)

    def _numbers(self, match: re.Match[str]) -> str:
        """More digits than a rate has may hold an identity beside a counter or a date."""
        parts = re.findall(r"\d+", match[0])
        digits = "".join(parts)
        if _IN_NAMES.fullmatch(match[0]):
            return match[0]
        is_long = len(digits) >= _LONG_DIGITS or len(parts) > 4
        return self._phones.get(digits.lstrip("0")) or (is_long and self._name("number", digits)) or match[0]

    def _rule_name(self, name: str) -> str:
        name = _DASHED_IPV6.sub(lambda match: self._name("node", match[0]) or "", self._without_typed(name))
        return _IN_NAMES.sub(self._replacement, self._without_phones(_NUMBERS.sub(self._numbers, name)))

    def _change(self, change: FilterChange, ue_address: str | None) -> FilterChange:
        """Which end is the UE must be settled while the addresses are real."""
        filters = (each.facing([ue_address] if ue_address else []) for each in change.filters)
        group = self._rule_name(change.group) if isinstance(change.group, str) else change.group
        return replace(change, group=group, filters=tuple(map(self._filter, filters)))

    def _limit(self, limit: Limit) -> Limit:
        spans = [span._replace(file=self.file(span.file)) for span in limit.spans]
        return limit._replace(name=self._rule_name(limit.name), spans=spans)  # it may be a rule's

    def _load(self, load: Load) -> Load:
        return load._replace(limits=list(map(self._limit, load.limits)))

    def _details(self, bearer: Bearer, ue_address: str | None) -> None:
        bearer.filters = list(map(self._filter, bearer.filters))
        bearer.filter_changes = [
            (event, [self._change(each, ue_address) for each in own]) for event, own in bearer.filter_changes
        ]
        bearer.usage = bearer.usage and Usage(*map(self._load, bearer.usage))
        bearer.tunnels = [each._replace(address=self._name("node", each.address) or "") for each in bearer.tunnels]
        bearer.rules = [rule._replace(name=self._rule_name(rule.name)) for rule in bearer.rules]
        if bearer.end:
            bearer.end = bearer.end._replace(file=self.file(bearer.end.file), cause=self.text(bearer.end.cause))

    def report(self, report: Report) -> None:
        addresses = [bearer.address for bearer in report.bearers]
        for bearer in report.bearers:
            bearer.subscriber = self.subscriber(bearer.subscriber) or ""
            bearer.imsi = bearer.imsi and bearer.subscriber
            bearer.address = self._name("address", bearer.address)
            if phone := (bearer.msisdn or "").lstrip("0"):
                self._phones.update(
                    {phone[at:]: bearer.subscriber for at in range(max(1, len(phone) - _LOCAL_DIGITS + 1))}
                )
            bearer.msisdn = bearer.msisdn and bearer.subscriber
        events = {id(event): event for bearer in report.bearers for event in bearer.history}
        events |= {id(event): event for found in report.findings for event in found.events}
        for event in events.values():
            self.event(event)
        report.summary.files = list(map(self.file, report.summary.files))
        for bearer, address in zip(report.bearers, addresses, strict=True):
            bearer.addresses = [self._name("address", each) or "" for each in bearer.addresses]
            self._details(bearer, address)
        for found in report.findings:
            self.finding(found)
        for node in report.nodes:
            node.addresses = [self._name("node", each) or "" for each in node.addresses]
            causes, node.causes = node.causes, Counter()
            for each, count in causes.items():
                node.causes[each._replace(cause=self.text(each.cause))] += count
