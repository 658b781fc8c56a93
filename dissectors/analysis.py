"""Runs a capture through the walker and the tracker, and assembles the report."""

import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from itertools import takewhile

from dissectors.capture.files.sources import Source, flattened, names_of, open_frames
from dissectors.capture.ordering import in_time_order
from dissectors.checks.runner import Checks
from dissectors.model import limits
from dissectors.model.findings import REQUEST_UNANSWERED, own_fault
from dissectors.model.messages import Message
from dissectors.model.options import ENGINES, Options
from dissectors.model.selection import EVERYTHING, Selection
from dissectors.model.values import Bearer, Finding, Summary
from dissectors.output.report import Report
from dissectors.protocols.security.key_file import read_keys
from dissectors.protocols.walker import Walker
from dissectors.tracking import assembly
from dissectors.tracking.identity.owners import Owners
from dissectors.tracking.records import Subscriber
from dissectors.tracking.tracker import Tracker
from dissectors.usage.intervals import Intervals
from dissectors.usage.joining import with_loads
from dissectors.usage.loads import UeLoad
from dissectors.usage.meter import Meter


def analyze(
    *sources: Source,
    keys: str | os.PathLike[str] | None = None,
    draft: bool = False,
    decode_as: Sequence[str] = (),
    engine: str = "native",
    shift: Mapping[str, float] | None = None,
) -> Report:
    """The bearers and findings of one trace: paths, binary streams or Scapy packets, merged by time.

    The options are those of the command line: `keys` is a file of keys, `draft` selects the draft layouts,
    `decode_as` takes rules like "udp.port==2124,gtp", and the `engine` "tshark" reads radio logs too.
    `shift` gives the seconds to add to the clock of a file, by its name.
    Raises CaptureError if an input cannot be read at all.
    """
    if engine not in ENGINES:
        raise ValueError(f"engine is {' or '.join(map(repr, ENGINES))}, not {engine!r}")
    rules = (decode_as,) if isinstance(decode_as, str) else tuple(decode_as)
    secrets = read_keys(keys) if keys else ()
    return report_of(sources, Options(draft, rules, secrets=secrets, engine=engine, shifts=shift or {}))


def report_of(
    sources: Sequence[Source],
    options: Options,
    progress: Callable[[int], None] | None = None,
    selection: Selection = EVERYTHING,
) -> Report:
    analysis = Analysis(options, with_traffic=True)
    walk(analysis.walker, sources, progress)
    return analysis.report(selection)


def walk(
    walker: Walker, sources: Sequence[Source], progress: Callable[[int], None] | None = None, is_live: bool = False
) -> None:
    """With `is_live`, no frame waits for one that may have to go before it."""
    inputs = flattened(sources)
    walker.summary.files = names_of(inputs)
    with open_frames(inputs, walker.listeners(progress), walker.context.options.shifts) as stored:
        frames = stored if is_live else in_time_order(stored)
        if walker.context.options.engine == "tshark":
            from dissectors.protocols.tshark_engine import walk_with_tshark

            walk_with_tshark(walker, frames)
        else:
            walker.feed_all(frames)


class Analysis:
    def __init__(
        self, options: Options, listener: Callable[[Message], None] | None = None, with_traffic: bool = False
    ) -> None:
        """Without `with_traffic` the user plane is passed over, and no bearer has a `usage`."""
        self._findings: list[Finding] = []
        self._tracker = Tracker()
        self.owners = Owners(self._tracker.subscribers)  # of the messages that the listener gets
        self._meter = Meter(self._findings.append) if with_traffic else None
        take = partial(self._track_and_tell, listener) if listener else self._tracker.take
        divide = Intervals(self._meter).take if self._meter else None
        batch = 1 if listener or options.engine == "tshark" else limits.WAITING_PAYLOADS
        self.walker = Walker(options, take, self._findings.append, self._meter, divide, batch)

    def _track_and_tell(self, listener: Callable[[Message], None], message: Message) -> None:
        try:
            self._tracker.take(message)
        finally:
            self.owners.note(message)
            listener(message)

    def report(self, selection: Selection = EVERYTHING) -> Report:
        """Ends the analysis. Findings about the capture stay: what could not be read may be what is asked for."""
        ues, summary = self.ues(), self.walker.summary
        checks = Checks(self.walker.links, summary.files, selection, self._tracker.health)
        report = Report(summary, [], list(self._findings))
        for ue, load in ues:
            rows = [bearer.row for bearer in ue.bearers if bearer.row]
            report.left_out += len(rows)
            checks.note(ue)
            if selection.has_subscriber(ue.name, ue.msisdn):
                try:
                    rows, findings = selection.of_one_subscriber(rows, checks.of(ue, load))
                except Exception as error:  # it costs this UE's findings, and not the report
                    findings = [own_fault(f"{ue.name} could not be checked", None, error)]
                    findings[0].subscriber = ue.name
                report.bearers += rows
                report.findings += findings
                report.left_out -= len(rows)
            assembly.dissolve(ue)
        report.findings = _in_order(report.findings + checks.finish(summary), summary)
        report.nodes = checks.workloads.finish()
        return report

    def ues(self) -> Iterable[tuple[Subscriber, UeLoad | None]]:
        """Ends the analysis, with no checks."""
        summary = self.walker.finish()
        ues = assembly.assembled(self._tracker)
        traffic = self._meter and self._meter.finish()
        if not (traffic and (traffic.by_end or traffic.notices)):
            return ((ue, None) for ue in ues)

        return with_loads(ues, traffic, summary, self.walker.last_time)

    def so_far(self, frame: int, messages: Iterable[Message]) -> tuple[list[Bearer], list[Finding]]:
        """The bearers that the latest frame touches, and its findings, as far as they can be known yet."""
        bearers: list[Bearer] = []
        findings = list(takewhile(lambda found: found.frame == frame, reversed(self._findings)))
        checks = Checks(self.walker.links, ())
        owners = (self._tracker.subscribers.known_by(message.keys[0]) for message in messages if message.keys)
        for ue in map(assembly.so_far, assembly.named(dict.fromkeys(filter(None, owners)))):
            bearers += [each.row for each in ue.bearers if each.row and each.row.history[-1].frame == frame]
            findings += checks.of(ue)
        return bearers, [each for each in findings if each.frame == frame and each.code != REQUEST_UNANSWERED.code]


def _in_order(findings: list[Finding], summary: Summary) -> list[Finding]:
    files = {name: index for index, name in enumerate(summary.files)}
    return sorted(findings, key=lambda found: (files.get(found.file or "", 0), found.frame or 0))
