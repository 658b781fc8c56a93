"""Folds findings into problems: those with the same code, node and cause, together with their consequences."""

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, Final

from dissectors.model.findings import USUAL_DEEDS
from dissectors.model.values import SEVERITIES, Deed, Finding, Node, Severity
from dissectors.model.words import id_text, listed, subscriber_count, subscribers_text, suspect_text
from dissectors.output.details import period_text

_NAMED: Final = 3


def deed_of(found: Finding) -> Deed:
    return found.deed or USUAL_DEEDS.get(found.code) or Deed(cause=found.text)


def frame_text(found: Finding, with_file: bool) -> str:
    return f"frame {found.frame}" + f" of {found.file}" * with_file


def place_text(found: Finding, with_file: bool) -> str:
    parts = [frame_text(found, with_file)] if found.frame else []
    parts += [found.subscriber] if found.subscriber else []
    if found.id is not None:
        parts.append(f"bearer {id_text(found.bearer) if found.bearer else found.id}")
    elif found.bearer and found.bearer.session is not None:
        parts.append(f"PDU session {found.bearer.session}")
    return ", ".join(parts)


def _sentence(text: str) -> str:
    is_word = text.partition(" ")[0] != "qoshark"
    return (text[:1].upper() + text[1:] if is_word else text) + "." * (not text.endswith("?"))


@dataclass(eq=False, repr=False)
class Problem:
    """One fault, however often it shows and whomever it hits."""

    cases: list[Finding]  # its own findings
    with_file: bool  # whether a frame needs the name of its file
    consequences: list["Problem"] = field(default_factory=list)

    @property
    def findings(self) -> list[Finding]:
        """Its own, then those of its consequences."""
        return self.cases + [found for each in self.consequences for found in each.cases]

    @property
    def code(self) -> str:
        return self.cases[0].code

    @property
    def node(self) -> Node | None:
        return self.cases[0].node

    @property
    def severity(self) -> Severity:
        return min((each.cases[0].severity for each in (self, *self.consequences)), key=SEVERITIES.index)

    @property
    def subscribers(self) -> int:
        return subscriber_count(self.findings)[0]

    @property
    def text(self) -> str:
        """For a ticket."""
        own = (self.headline(), _sentence(self.extent()), self.example())
        follow = (f"Then {each.statement()} ({each.extent()})." for each in self.consequences)
        return " ".join(filter(None, (*own, *follow)))

    def line(self) -> str:
        return f"{self.severity} {self.code}: {self.text}"

    def headline(self) -> str:
        return _sentence(self.statement())

    def statement(self) -> str:
        """The node, what it did, and why."""
        deeds = [deed_of(found) for found in self.cases]
        if not deeds[0].verb:
            return deeds[0].cause
        objects: dict[tuple[str, str], dict[str, None]] = {}
        for deed in deeds:
            objects.setdefault((deed.verb, deed.where), {})[deed.what] = None
        done = ", and ".join(
            f"{verb} {_some(list(whats))} {where}".rstrip() for (verb, where), whats in list(objects.items())[:_NAMED]
        )
        done += ", and more" * (len(objects) > _NAMED)
        who = suspect_text(deeds[0].doer or self.node or "a node", any(deed.is_sure_of_node for deed in deeds))
        why = deeds[0].cause and f"{'; likely cause:' if deeds[0].is_likely else ':'} {deeds[0].cause}"
        return f"{who} {done}{why}"

    def extent(self) -> str:
        """How often, for whom and when."""
        cases = self.cases
        parts = ["once" if len(cases) == 1 else f"{len(cases):,} times"]
        parts += [f"for {subscribers_text(cases)}"] if any(found.subscriber for found in cases) else []
        if times := [found.time for found in cases if found.time is not None]:
            parts.append(period_text(min(times), max(times)))
        return ", ".join(parts)

    def example(self) -> str:
        """Its first case, with the frames and the clause."""
        first = self.cases[0]
        deed = deed_of(first)
        evidence = "" if deed.cause == first.text else deed.evidence or first.text
        text = ": ".join(filter(None, (place_text(first, self.with_file), evidence)))
        lead, clause = "First in" if len(self.cases) > 1 else "In", f" See {first.clause}." if first.clause else ""
        return (_sentence(f"{lead} {text}" if first.frame else text) if text else "") + clause

    def to_dict(self, indexes: Mapping[int, int]) -> dict[str, Any]:
        """`indexes` has the place of each finding in its report, by its `id()`."""
        return {
            "code": self.code,
            "severity": self.severity,
            "node": self.node and self.node.to_dict(),
            "text": self.text,
            "subscribers": self.subscribers,
            "findings": [indexes[id(found)] for found in self.findings],
            "consequences": [each.to_dict(indexes) for each in self.consequences],
        }

    def __repr__(self) -> str:
        return f"<Problem {self.severity} {self.code}: {self.headline()}>"


def _some(names: list[str]) -> str:
    return listed(names if len(names) <= _NAMED else [*names[:_NAMED], "others"])


def _kind(found: Finding) -> Hashable:
    deed = deed_of(found)
    return found.code, found.severity, found.node, deed.doer, deed.cause or deed.verb


def _rank(problem: Problem) -> tuple[int, int, int]:
    return SEVERITIES.index(problem.severity), -problem.subscribers, -len(problem.findings)


def folded(findings: Iterable[Finding], with_file: bool = False) -> list[Problem]:
    """Worst and widest first. A consequence whose cause is not among the findings is a problem of its own."""
    present = {id(found): found for found in findings}
    kinds: dict[Hashable, dict[Hashable, list[Finding]]] = {}  # by the kind of their first cause, then by their own
    for found in present.values():
        cause = found
        while cause.caused_by and id(cause.caused_by) in present:
            cause = cause.caused_by
        kinds.setdefault(_kind(cause), {}).setdefault(_kind(found), []).append(found)
    problems = [
        Problem(own.pop(kind), with_file, sorted((Problem(cases, with_file) for cases in own.values()), key=_rank))
        for kind, own in kinds.items()
    ]
    return sorted(problems, key=_rank)
