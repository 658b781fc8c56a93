"""Write a pcapng copy of a capture, with QoS and findings as packet comments. The packets are not anonymized."""

import argparse

from dissectors.analysis import Analysis, walk
from dissectors.capture.files.unpacking import open_file, unpacked
from dissectors.capture.frames import CutError
from dissectors.cli import common, formats, inputs
from dissectors.model.values import Event
from dissectors.model.words import counted
from dissectors.output.files import replacing
from dissectors.wireshark.annotation import annotated
from dissectors.wireshark.notes import notes, stated


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="pcap or pcapng")
    parser.add_argument(
        "-o", "--output", type=formats.capture_path, required=True, metavar="FILE", help="the copy, a .pcapng"
    )
    common.add_decoding_options(parser)
    common.refuse_anonymize(parser)
    common.add_engine_option(parser)
    common.add_ignore_option(parser)


def run(arguments: argparse.Namespace) -> int:
    name, ignored = arguments.file, common.ignored_codes(arguments)
    common.refuse_a_pipe(name, "annotate")
    common.refuse_to_overwrite(arguments.output, [name, arguments.keys])
    events: list[Event] = []
    analysis = Analysis(
        common.reading_options(arguments), lambda message: events.extend(stated(message)), with_traffic=True
    )
    with inputs.progress_bar([name]) as progress:
        walk(analysis.walker, [name], progress)
    report = analysis.report()
    by_frame = notes(report.bearers, (found for found in report.findings if found.code not in ignored), events)
    with open_file(name) as source, replacing(arguments.output, binary=True) as out:
        try:
            out.writelines(annotated(unpacked(name, source), by_frame))
        except CutError as error:
            common.warn(f"{name}: {error}; the copy holds what came before")
    commented = sum(number <= report.summary.frames for number in by_frame)
    common.warn(f"{arguments.output}: comments on {commented:,} of {counted(report.summary.frames, 'packet')}")
    return common.DONE
