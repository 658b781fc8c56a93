import io
import subprocess
from pathlib import Path

from dissectors import analyze
from dissectors.capture.files import writer

ROOT = Path(__file__).parent.parent
CAPTURES = ROOT / "captures"
VOLTE = CAPTURES / "volte.pcap"
FAULTS = CAPTURES / "faults.pcap"
K, M, G = 10**3, 10**6, 10**9


def exported(tags, pdu):
    """A frame as Wireshark's "Export PDUs to File" writes it."""
    return b"".join(tag.to_bytes(2) + len(value).to_bytes(2) + value for tag, value in tags.items()) + bytes(4) + pdu


def pcapng(frames):
    return writer.section() + writer.interface(1) + b"".join(writer.packet(0, time, f, len(f)) for time, f in frames)


def report_of(trace, **options):
    return analyze(io.BytesIO(bytes(trace)), **options)


def rows(report, *names):
    names = names or ("id", "state")
    return [tuple(getattr(b.qos if hasattr(b.qos, name) else b, name) for name in names) for b in report.bearers]


def codes(report, *severities):
    return [found.code for found in report.findings if found.severity in (severities or ("error", "warning", "note"))]


def found(report, code):
    return [each for each in report.findings if each.code == code]


def tshark(path, *fields, where="frame", options=()):
    """A list of values for each frame that matches, from Wireshark with no settings but `options`."""
    command = ["tshark", "-n", "-r", path, *options, "-Y", where, "-T", "fields", *(f"-e{field}" for field in fields)]
    output = subprocess.run(command, capture_output=True, text=True, check=True, timeout=120).stdout
    return [line.split("\t") for line in output.splitlines()]
