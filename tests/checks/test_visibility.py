"""What the tap has lost is no node's fault; and what it has not lost still is."""

import struct

import pytest

from captures.lab.chain import ChainUe
from captures.lab.eps import DOWN, ENB, MME, SGW, UP, Ue, ambr, ambr_ie, nas_qos, rates
from captures.lab.fivegs import Ue5gs
from captures.lab.gprs import profile
from captures.lab.gtp import context, ebi
from captures.lab.pfcp import SMF, UPF
from captures.lab.trace import Trace, pcap
from dissectors import analyze
from scapy_layers.nas.layers import NAS
from tests.scenes import INTERNET, VOICE, attached, blamed, in_3g, in_a_5g_call, in_a_call, later, registered, warnings
from tests.support import M, codes, found, report_of, rows

LOWER = ambr("8M", "4M")
CHANGES = {
    "2G/3G": (in_3g, lambda ms: ms.modify(5, profile("interactive", "128k", "64k"))),
    "4G": (in_a_call, lambda ue: ue.change(6, VOICE | rates("128k"))),
    "5G": (in_a_5g_call, lambda ue: ue.change_flow(1, 2, rates("128k"))),
}


def losing(ue, step, *places):
    """The tap loses these frames of the step."""
    start = len(ue.trace.frames)
    step(ue)
    ue.trace.frames[start:] = [frame for at, frame in enumerate(ue.trace.frames[start:]) if at not in places]


def radio_frames(ue, step):
    start = len(ue.trace.frames)
    step(ue)
    return [at for at, (_, frame) in enumerate(ue.trace.frames[start:]) if frame[23] == 132]


@pytest.mark.parametrize("system", CHANGES)
def test_no_lost_frame_of_a_change_on_the_radio_side_is_blamed_on_a_node(system):
    scene, change = CHANGES[system]
    sound = scene()
    sound.trace.acknowledges = True
    for place in radio_frames(sound, change):
        ue = scene()
        ue.trace.acknowledges = True
        losing(ue, change, place)
        assert warnings(later(ue)) == [], place


def test_a_gap_in_the_numbers_is_reported_with_its_link_and_size():
    ue = in_a_call("S1")
    losing(ue, CHANGES["4G"][1], 1, 2)
    ue.disconnect()
    (loss,) = found(later(ue), "capture.loss")
    assert f"2 SCTP chunks on S1 from {ENB} to {MME}" in loss.text
    assert (loss.severity, loss.node) == ("note", None)


def test_a_chunk_that_the_network_delays_is_no_loss():
    ue = in_a_call("S1")
    ue.change(6, VOICE | rates("128k"))
    (first, early), (second, late) = ue.trace.frames[-2:]
    ue.trace.frames[-2:] = [(first, late), (second, early)]
    assert codes(later(ue)) == []


def test_the_only_chunk_of_a_direction_is_missed_by_its_sack():
    ue = in_a_5g_call()
    ue.trace.acknowledges = True
    losing(ue, Ue5gs.switch_path, 4)
    report = later(ue)
    assert warnings(report) == []
    assert "1 SCTP chunk on N2" in found(report, "capture.loss")[0].text


def test_a_nat_that_renames_one_direction_is_no_loss():
    ue = Ue(Trace(["S1"], acknowledges=True))
    ue.trace.udp("S1", MME, SGW, 9, b"")
    ue.trace.wait(5)
    ue.attach()

    def translated(frame):
        if frame[23] != 132:
            return frame
        tsn = (int.from_bytes(frame[50:54]) + 2**30).to_bytes(4)  # as random as a real one
        source = bytes([10, 0, 0, 2]) if frame[29] == 2 else frame[26:30]
        return frame[:26] + source + frame[30:50] + tsn + frame[54:]

    assert found(report_of(pcap([(time, translated(each)) for time, each in ue.trace.frames])), "capture.loss") == []


def test_an_answer_with_no_request_proves_a_loss_on_udp():
    ue = attached()
    losing(ue, lambda ue: ue.change(5, LOWER), 1)
    report = later(ue)
    assert warnings(report) == []
    assert f"1 request on S11 from {SGW} to {MME}" in found(report, "capture.loss")[0].text


def test_a_capture_that_begins_with_an_answer_has_lost_nothing():
    ue = attached("S11")
    assert found(report_of(pcap(ue.trace.frames[1:])), "capture.loss") == []


def test_lost_tcp_octets_are_reported_and_blame_nobody():
    def chain():
        ue = ChainUe(Trace(acknowledges=True))
        ue.register()
        ue.establish(1, "internet", INTERNET)
        ue.trace.wait(20)
        return ue

    sound = chain()
    start = len(sound.trace.frames)
    sound.change_ambr(1, LOWER)
    places = [at for at, (_, frame) in enumerate(sound.trace.frames[start:]) if frame[23] == 6 and len(frame) > 300]
    assert places
    for place in places:
        ue = chain()
        losing(ue, lambda ue: ue.change_ambr(1, LOWER), place)
        report = later(ue)
        assert [each for each in blamed(report) if each[1]] == [], place
        assert "TCP octets" in found(report, "capture.loss")[0].text


def silent_enodeb(ue):
    ue.bearers[7] = VOICE
    activate = NAS.ActivateDedicatedEpsBearerContextRequest(ebi=7, linked_ebi=5, tft=ue.tft(), **nas_qos(VOICE))
    ue.s1("E-RAB setup request", e_rabs=[ue.e_rab(7, nas=ue.protected(activate, DOWN))])


def test_loss_on_another_link_excuses_nothing():
    ue = attached()
    losing(ue, lambda ue: ue.modify_bearers(5), 0)
    silent_enodeb(ue)
    assert blamed(later(ue)) == [("request.unanswered", "eNodeB")]


def test_loss_at_another_time_excuses_nothing():
    ue = attached()
    ue.trace.acknowledges = True
    losing(ue, lambda ue: ue.nas(UP, NAS.AttachComplete()), 0)
    ue.trace.wait(30)
    silent_enodeb(ue)
    report = later(ue)
    assert (blamed(report), len(found(report, "capture.loss"))) == ([("request.unanswered", "eNodeB")], 1)


def test_a_loss_on_the_link_to_the_new_gnb_excuses_what_the_ue_was_not_told():
    ue = registered()
    ue.trace.acknowledges = True
    ue.hand_over()
    ue.trace.wait(20)
    losing(ue, lambda ue: ue.change_ambr(1, LOWER), 2)
    report = later(ue)
    assert warnings(report) == []
    assert "unless the tap has lost" in found(report, "mismatch.rate")[0].text


@pytest.mark.parametrize("system", CHANGES)
def test_an_answer_that_the_snap_length_cut_is_not_unanswered(system):
    scene, change = CHANGES[system]
    ue = scene()
    cut = len(ue.trace.frames) + radio_frames(ue, change)[1]
    later(ue)
    records = [
        struct.pack("<IIII", *divmod(time, 10**6), len(data) - 6 * (at == cut), len(data))
        + data[: -6 if at == cut else None]
        for at, (time, data) in enumerate(ue.trace.frames)
    ]
    assert codes(report_of(pcap([]) + b"".join(records)), "warning", "error") == ["capture.truncated"]


@pytest.mark.parametrize("system", CHANGES)
def test_frames_that_are_stored_out_of_order_are_read_by_their_times(system):
    scene, change = CHANGES[system]
    ue = scene()
    change(ue)
    expected, frames = later(ue), ue.trace.frames
    for at in range(len(frames) - 1):
        if frames[at + 1][0] - frames[at][0] <= 5000:
            report = report_of(pcap([*frames[:at], frames[at + 1], frames[at], *frames[at + 2 :]]))
            assert (rows(report, "id", "state", "mbr_dl"), codes(report)) == (
                rows(expected, "id", "state", "mbr_dl"),
                codes(expected),
            ), at


def test_a_change_that_got_no_answer_is_not_shown_as_granted():
    ue = attached("S11")
    ue.s11.ask(DOWN, 97, context(ebi(5)), ambr_ie(LOWER))
    report = later(ue)
    assert (rows(report, "ambr_dl"), blamed(report)) == ([(200 * M,)], [("request.unanswered", "MME")])


def test_a_change_whose_answer_the_tap_has_provably_lost_is_shown():
    ue = in_a_5g_call("N2")
    ue.trace.acknowledges = True
    losing(ue, CHANGES["5G"][1], 2)
    assert later(ue).bearers[1].views["ngap"].gbr_dl == 128_000


def test_a_change_that_nobody_has_accepted_is_not_shown_although_the_tap_lost_something():
    ue = in_a_5g_call("N2")
    ue.trace.acknowledges = True
    losing(ue, CHANGES["5G"][1], 2, 4)
    assert rows(later(ue), "gbr_dl")[1] == (64_000,)


def test_a_qer_that_got_no_answer_is_not_shown_as_granted():
    ue = registered("N4")
    losing(ue, lambda ue: ue.user_plane(1).update(1, LOWER), 1)
    report = later(ue)
    assert (rows(report, "ambr_dl"), blamed(report)) == ([(200 * M,)], [("request.unanswered", "UPF")])


@pytest.mark.parametrize(("tries", "severity"), [(1, "note"), (5, "warning")])
def test_tries_are_a_warning_even_if_the_capture_ends_with_the_last(tries, severity):
    ue = Ue5gs(Trace()).register()
    for _ in range(tries):
        ue.trace.wait(16)
        ue.nas(UP, NAS.PduSessionEstablishmentRequest(session=1, pti=1))
    (silence,) = report_of(ue.trace).findings
    assert (silence.code, silence.severity, silence.node.role) == ("request.unanswered", severity, "AMF")


def test_a_sender_that_goes_on_has_had_its_answer():
    ue = registered()
    losing(ue, lambda ue: ue.change_ambr(1, LOWER), 1)
    report = later(ue)
    assert (warnings(report), "went on" in found(report, "request.unanswered")[0].text) == ([], True)


def test_a_sender_that_goes_on_and_asks_again_has_had_none():
    ue = registered()
    losing(ue, lambda ue: ue.change_ambr(1, LOWER), 1)
    _, request = ue.trace.frames[-4]
    ue.trace.add("N4", request, after=3)
    (silence,) = [each for each in later(ue).findings if each.severity == "warning"]
    assert (silence.code, silence.node.role, silence.node.address) == ("request.unanswered", "UPF", UPF)


@pytest.mark.parametrize(("is_lossy", "is_alive", "is_excused"), [(1, 1, True), (0, 1, False), (1, 0, False)])
def test_one_try_on_udp_is_excused_only_on_a_lossy_link_to_a_live_node(is_lossy, is_alive, is_excused):
    ue = attached("S11")
    other = Ue(ue.trace, 2).attach()
    losing(other, lambda ue: ue.modify_bearers(5), *[0] * is_lossy)
    ue.trace.wait(30)
    losing(ue, lambda ue: ue.modify_bearers(5), 1)
    ue.trace.wait(30)
    if is_alive:
        other.modify_bearers(5)
    assert blamed(later(ue)) == [("request.unanswered", "SGW")] * (not is_excused)


def test_a_session_whose_seid_was_lost_is_not_held_to_its_old_values():
    ue = Ue5gs(Trace()).register()
    losing(ue, lambda ue: ue.establish(1, "internet", INTERNET), 2)
    ue.trace.wait(20)
    ue.change_ambr(1, LOWER)
    assert warnings(later(ue)) == []


def test_the_control_planes_seid_shows_that_an_establishment_was_answered():
    ue = Ue5gs(Trace(["N4"]))
    user_plane = ue.user_plane(1)
    losing(ue, lambda _: user_plane.send(50, b"\0\x39\0\x0d\2" + user_plane.seid.to_bytes(8) + bytes(4)), 1)
    user_plane.send(52)
    assert warnings(later(ue)) == []


def test_an_iu_connection_whose_confirmation_was_lost_blames_nobody():
    ms = in_3g()
    del ms.trace.frames[1]
    ms.activate_secondary(6, 5, profile("streaming", "64k", "32k", guaranteed="32k"))
    assert warnings(later(ms)) == []


def test_a_file_that_has_ended_shows_nothing_more(tmp_path):
    ue = attached("S11", "S5")
    ue.change(5, LOWER)
    later(ue)
    on_s11 = [frame for frame in ue.trace.frames[:-5] if bytes([192, 0, 2, 2]) in frame[1][26:34]]
    (tmp_path / "s11.pcap").write_bytes(pcap(on_s11))
    (tmp_path / "s5.pcap").write_bytes(pcap([frame for frame in ue.trace.frames if frame[1][26:34].count(4) > 0]))
    assert warnings(analyze(tmp_path / "s11.pcap", tmp_path / "s5.pcap")) == []


@pytest.mark.parametrize("is_ciphered", [False, True])
def test_what_a_ue_was_not_told_is_unknown_once_nas_is_ciphered(is_ciphered):
    ue = attached()
    ue.ciphered = is_ciphered
    ue.secure()
    ue.nas(UP, NAS.AttachComplete())
    with ue.trace.capturing("S5", "S11"):
        ue.change(5, LOWER)
    assert blamed(later(ue)) == [("mismatch.rate", "MME")] * (not is_ciphered)


@pytest.mark.parametrize("view", [("N4",), ("N4", "N2")])
def test_a_wider_capture_keeps_the_silence_of_a_narrower_one(view):
    ue = Ue5gs(Trace(view)).register()
    ue.nas(UP, NAS.PduSessionEstablishmentRequest(session=1, pti=1))
    losing(ue, lambda ue: ue.user_plane(1).enforce(1, INTERNET, (UPF, 1), 1), 1)
    for _ in range(2):
        ue.trace.add("N4", ue.trace.frames[-1][1], after=3)
    report = later(ue)
    assert ("request.unanswered", "UPF") in blamed(report)
    assert SMF not in [each.node.address for each in report.findings if each.node]


@pytest.mark.parametrize(("scene", "change"), [CHANGES["4G"], CHANGES["5G"]])
def test_a_ue_is_followed_although_its_path_switch_request_is_lost(scene, change):
    ue = scene()
    ue.trace.acknowledges = True
    losing(ue, lambda ue: ue.switch_path(), 0)
    ue.trace.wait(20)
    change(ue)
    report = later(ue)
    assert (warnings(report), rows(report, "gbr_dl")) == ([], [(None,), (128_000,)])


def test_a_lost_answer_of_ten_octets_is_a_loss():
    ue = ChainUe(Trace(["N7"], acknowledges=True))
    ue.establish(1, "internet", INTERNET)
    for lost in ((), (4,), ()):
        ue.trace.wait(20)
        losing(ue, lambda ue: ue.change_ambr(1, LOWER), *lost)
    report = later(ue)
    assert (warnings(report), "10 TCP octets" in found(report, "capture.loss")[0].text) == ([], True)
