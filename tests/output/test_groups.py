import pytest

from dissectors.model.values import Finding
from dissectors.output.groups import grouped


def groups(code, text, *values):
    return grouped(Finding(code, "warning", frame, text.format(value)) for frame, value in enumerate(values, 1))


@pytest.mark.parametrize(
    ("code", "text"),
    [
        ("capture.truncated", "{} octets of a TCP stream are not in the capture"),
        ("message.malformed", "a GTPv2 message claims 40 octets, and has {}"),
        ("nas.ciphered", "{} NAS messages are ciphered with EEA2"),
        ("request.unanswered", "Create Bearer Request for bearer {} has no answer"),
        ("request.unanswered", "no answer after 3.{} s"),
    ],
)
def test_an_incidental_number_makes_no_entry_of_its_own(code, text):
    (group,) = groups(code, text, 5, 12)
    assert group.extent() == "2 times with varying numbers"


@pytest.mark.parametrize(
    ("code", "text"),
    [
        ("mismatch.qci", "QCI is {} in S1AP (frame 4), but 9 in GTPv2"),
        ("mismatch.arp", "ARP is 1 (no pre-emption) in S1AP, but {} (no pre-emption) in GTPv2"),
        ("mismatch.rate", "MBR (DL/UL) is {}/1 Mbps in NAS"),
        ("mismatch.rate", "peak throughput {}000 octets/s"),
        ("mismatch.flow", "PDU session 10 has QFI {} in NAS"),
        ("request.refused", "refused in NAS Attach reject: cause {}"),
        ("request.refused", "refused in NAS Attach reject: unknown (#{})"),
        ("message.malformed", "a GTPv{} message is cut"),
        ("message.malformed", "the flow with 5QI {} is cut"),
        ("nas.ciphered", "3 NAS messages are ciphered with EEA{}"),
    ],
)
def test_values_causes_and_names_stay_apart(code, text):
    assert len(groups(code, text, 1, 2)) == 2


def test_another_frame_is_no_varying_number():
    assert [group.extent() for group in groups("mismatch.qci", "QCI is 8 (frame {})", 4, 9)] == ["2 times"]
