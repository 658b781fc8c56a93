"""One row for each QoS statement, as it is read."""

import argparse
from collections import deque
from collections.abc import Callable

from dissectors.analysis import walk
from dissectors.cli import common, formats, inputs
from dissectors.model.findings import NAS_CIPHERED
from dissectors.model.selection import Selection
from dissectors.model.values import Bearer, Event, Finding
from dissectors.model.words import counted
from dissectors.output.advice import advice
from dissectors.output.anonymize import Anonymizer
from dissectors.output.event_table import event_table_writer
from dissectors.output.records import event_jsonl_writer
from dissectors.output.sheets import event_csv_writer
from dissectors.protocols.walker import Walker
from dissectors.tracking.statements import Batches, Owned

_WRITERS = {"table": event_table_writer, "jsonl": event_jsonl_writer, "csv": event_csv_writer}
_BY_SUFFIX = {".jsonl": "jsonl", ".json": "jsonl", ".csv": "csv"}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    common.add_trace_arguments(parser)
    parser.add_argument("--format", choices=_WRITERS, help="default: by the name after -o, else table")
    common.add_ignore_option(parser)
    common.add_filter_options(parser)


def _event_filter(bearers: list[Bearer], selection: Selection) -> Callable[[Event, str | None], bool]:
    """Whether an event of a subscriber is in the history of a bearer that matches."""
    if not selection.is_of_bearers:
        return lambda event, subscriber: True

    def key(event: Event, subscriber: str | None) -> object:
        return subscriber, event.file, event.frame, event.protocol, event.qos

    wanted = {key(event, each.subscriber) for each in bearers if selection.has_bearer(each) for event in each.history}
    return lambda event, subscriber: key(event, subscriber) in wanted


def run(arguments: argparse.Namespace) -> int:
    options, ignored = common.reading_options(arguments), common.ignored_codes(arguments)
    kind, selection = formats.chosen(arguments, _BY_SUFFIX), common.selection(arguments)
    anonymizer = Anonymizer() if options.anonymize else None
    is_live, written = "-" in arguments.files, 0
    latest: deque[Finding] = deque(maxlen=100)

    def warn_of(found: Finding) -> None:
        latest.append(found)
        if found.code not in ignored:
            common.warn_of(anonymizer.finding(found) if anonymizer else found)

    with common.output(arguments) as out:
        write = _WRITERS[kind](out)

        def deliver(batch: list[Owned], bearers: list[Bearer]) -> None:
            nonlocal written
            is_wanted = _event_filter(bearers, selection)
            for message, imsi, subscriber, msisdn in batch:
                is_selected = selection.has_subscriber(subscriber, msisdn)
                if subscriber and not is_selected:
                    continue
                for found in message.findings:
                    warn_of(found)
                for step in message.steps:
                    if not is_wanted(event := message.event(step), subscriber) or not is_selected:
                        continue
                    if event.qos:
                        name = anonymizer.subscriber(subscriber) if anonymizer else subscriber
                        write(anonymizer.event(event) if anonymizer else event, imsi and name, name)
                        written += 1
                    for found in message.findings_of(step):
                        if found.severity != "note" and not message.repeat:
                            warn_of(found)
            out.flush()

        is_whole = selection.is_of_bearers or (bool(selection) and not is_live)  # a filter must know all
        batches = Batches(deliver, is_whole, is_live)
        walker = Walker(options, batches.take, warn_of)
        with inputs.sources(arguments.files) as sources, inputs.progress_bar(arguments.files, not out.isatty()) as bar:
            walk(walker, sources, bar, is_live)
        summary = walker.finish()
        batches.finish()
    if (ciphered := summary.unread["ciphered"]) and NAS_CIPHERED.code not in ignored:
        common.warn(f"note nas.ciphered: {counted(ciphered, 'ciphered message')} not read")
    if not written and summary.messages and selection:
        common.warn("the filters match no QoS statement")
    elif not written:
        common.warn(" ".join(["no QoS statements.", *advice(summary, latest)]))
    return common.DONE
