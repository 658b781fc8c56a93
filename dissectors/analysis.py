"""Runs a capture through the walker and the tracker, and assembles the report."""

import os
from collections.abc import Sequence
from dataclasses import replace

from dissectors.capture.sources import Source, flattened, names_of, open_frames
from dissectors.checks.runner import SubscriberChecks
from dissectors.model.values import Bearer, Finding, Report, Summary
from dissectors.options import Options
from dissectors.security.key_file import read_keys
from dissectors.tracking.asides import join_asides
from dissectors.tracking.records import Subscriber
from dissectors.tracking.rows import named, row_of
from dissectors.tracking.tracker import Tracker
from dissectors.walker import Walker


def analyze(
    *sources: Source, keys: str | os.PathLike[str] | None = None, draft: bool = False, decode_as: Sequence[str] = ()
) -> Report:
    """The bearers and findings of one trace: paths, binary streams or Scapy packets, merged by time.

    The options are those of the command line: `keys` is a file of keys, `draft` selects the draft layouts, and
    `decode_as` takes rules like "udp.port==2124,gtp". Raises CaptureError if an input cannot be read at all.
    """
    rules = (decode_as,) if isinstance(decode_as, str) else tuple(decode_as)
    return report_of(sources, Options(draft, rules, secrets=read_keys(keys) if keys else ()))


def report_of(sources: Sequence[Source], options: Options) -> Report:
    analysis = Analysis(options)
    walk(analysis.walker, sources)
    return analysis.report()


def walk(walker: Walker, sources: Sequence[Source]) -> None:
    inputs = flattened(sources)
    walker.summary.files = names_of(inputs)
    with open_frames(inputs, walker.report) as frames:
        for frame in frames:
            walker.feed(frame)


class Analysis:
    def __init__(self, options: Options) -> None:
        self._findings: list[Finding] = []
        self._tracker = Tracker()
        self.walker = Walker(options, self._tracker.take, self._findings.append)

    def report(self) -> Report:
        summary = self.walker.finish()
        join_asides(self._tracker.subscribers.all())
        bearers: list[Bearer] = []
        findings = list(self._findings)
        for subscriber, name in named(self._tracker.subscribers.all()):
            findings += _about(subscriber.findings + _ciphered(subscriber), name, None)
            checks = SubscriberChecks(subscriber, self.walker.last_time)
            for track in sorted(subscriber.tracks, key=lambda track: track.entries[0].serial):
                bearer = row_of(track, name)
                findings += _about(track.findings + checks.of(track, bearer), name, bearer)
                if bearer:
                    bearers.append(bearer)
        return Report(summary, bearers, _in_order(findings, summary))


def _about(findings: list[Finding], subscriber: str, bearer: Bearer | None) -> list[Finding]:
    for found in findings:
        found.subscriber, found.bearer = subscriber, bearer
        found.id = bearer.id if bearer else found.id
    return findings


def _ciphered(subscriber: Subscriber) -> list[Finding]:
    if subscriber.ciphered is None:
        return []
    first, count = subscriber.ciphered
    messages = "1 NAS message is" if count == 1 else f"{count} NAS messages are"
    return [replace(first, text=f"{messages} {first.text} and not read, so what the UE was told is unknown")]


def _in_order(findings: list[Finding], summary: Summary) -> list[Finding]:
    files = {name: index for index, name in enumerate(summary.files)}
    return sorted(findings, key=lambda found: (files.get(found.file or "", 0), found.frame or 0))
