"""One row for each QoS statement, as it is read."""

import argparse

from dissectors.analysis import walk
from dissectors.cli import common
from dissectors.model.messages import Message
from dissectors.output.advice import advice
from dissectors.output.event_table import event_table_writer
from dissectors.output.records import event_csv_writer, event_jsonl_writer
from dissectors.output.text import counted
from dissectors.walker import Walker

_WRITERS = {"table": event_table_writer, "jsonl": event_jsonl_writer, "csv": event_csv_writer}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    common.add_trace_arguments(parser)
    parser.add_argument("--format", choices=_WRITERS, default="table")


def run(arguments: argparse.Namespace) -> int:
    is_live, written = "-" in arguments.files, 0
    with common.output(arguments.output, arguments.files) as out:
        write = _WRITERS[arguments.format](out)

        def take(message: Message) -> None:
            nonlocal written
            for found in message.findings:
                common.warn_of(found)
            for step in message.steps:
                if step.reading.qos:
                    write(message.event(step))
                    written += 1
                for found in message.findings_of(step):
                    if found.severity != "note" and not message.repeat:
                        common.warn_of(found)
            if is_live:
                out.flush()

        walker = Walker(common.reading_options(arguments), take, common.warn_of)
        walk(walker, common.sources(arguments.files))
        summary = walker.finish()
    if ciphered := summary.unread["ciphered"]:
        common.warn(f"note nas.ciphered: {counted(ciphered, 'ciphered message')} not read")
    if not written:
        common.warn(" ".join(["no QoS statements.", *advice(summary)]))
    return common.DONE
