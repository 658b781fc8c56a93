"""Write one subscriber's packets, from all interfaces, to a pcapng file. The packets are not anonymized."""

import argparse
from typing import Final

from dissectors.capture.files.excerpt import excerpt
from dissectors.capture.files.sources import flattened
from dissectors.cli import common, formats, inputs
from dissectors.cli.extraction import find
from dissectors.model.words import counted
from dissectors.output.files import replacing
from dissectors.output.text import abridged

_NAMED: Final = 5


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("files", nargs="+", metavar="FILE", help="pcap or pcapng; several are one trace")
    common.add_subscriber_options(parser)
    parser.add_argument(
        "-o", "--output", type=formats.capture_path, required=True, metavar="FILE", help="the extract, a .pcapng"
    )
    parser.add_argument("--user-plane", action="store_true", help="its GTP-U traffic too")
    common.add_shift_option(parser)
    common.add_decoding_options(parser)
    common.refuse_anonymize(parser)


def run(arguments: argparse.Namespace) -> int:
    files, options = list(dict.fromkeys(arguments.files)), common.reading_options(arguments)
    if not (selection := common.selection(arguments)):
        raise common.UsageError("name the subscriber with --imsi, --msisdn or --address")
    for name in files:
        common.refuse_a_pipe(name, "extract")
    common.refuse_to_overwrite(arguments.output, [*files, arguments.keys])
    with inputs.progress_bar(files) as progress:
        found = find(flattened(files), options, selection, arguments.user_plane, progress)
    if not found.subscribers:
        known = f"the trace has {abridged(found.others, _NAMED)}" if found.others else "the trace has none"
        raise common.UsageError(f"{' '.join(found.unmatched)} matches no subscriber: {known}")
    for option in found.unmatched:
        common.warn(f"{option} matches no subscriber")
    with replacing(arguments.output, binary=True) as out:
        out.writelines(excerpt(flattened(files), options.shifts, found.places, found.end))
    traffic = f", {found.user_packets:,} of them user plane" * arguments.user_plane
    whose = abridged(found.subscribers, _NAMED)
    common.warn(f"{arguments.output}: {counted(len(found.places), 'frame')} of {whose}{traffic}")
    if found.shared:
        common.warn(
            f"{found.shared:,} of them also hold messages of other subscribers,"
            " which share a frame with these or are needed to read them"
        )
    return common.DONE
