import subprocess

import pytest

from dissectors import analyze
from tests.support import FAULTS, VOLTE, tshark

pytestmark = pytest.mark.needs("tshark")
PACKET = ("frame.time_epoch", "frame.len", "frame.md5_hash")
HASHED = ("-o", "frame.generate_md5_hash:TRUE")


@pytest.mark.parametrize("form", ["pcap", "nsecpcap", "pcapng"])
def test_packets_and_comments_are_kept(form, qoshark, tmp_path):
    source, copy, again = tmp_path / "in", tmp_path / "out.pcapng", tmp_path / "again.pcapng"
    comment = ["-a", "8:look here"] * (form == "pcapng")
    subprocess.run(["editcap", "-F", form, "-t", "0.000000123", *comment, FAULTS, source], check=True)
    assert qoshark("annotate", source, "-o", copy).status == 0
    assert tshark(copy, *PACKET, options=HASHED) == tshark(source, *PACKET, options=HASHED)
    ((comments,),) = tshark(copy, "frame.comment", where="frame.number == 8")
    assert "Bearer 5 (internet) of 001010000000001, NAS" in comments and "warning mismatch.rate" in comments
    assert ("look here" in comments) == bool(comment)
    qoshark("annotate", copy, "-o", again)
    assert again.read_bytes() == copy.read_bytes()


def test_the_input_is_never_overwritten(qoshark, tmp_path):
    (tmp_path / "a.pcap").write_bytes(VOLTE.read_bytes())
    (tmp_path / "link").symlink_to("a.pcap")
    assert qoshark("annotate", tmp_path / "a.pcap", "-o", tmp_path / "link").status == 2
    assert (tmp_path / "a.pcap").read_bytes() == VOLTE.read_bytes()


def test_a_cut_file_gives_a_whole_copy_of_what_it_has(qoshark, tmp_path):
    (tmp_path / "a.pcap").write_bytes(VOLTE.read_bytes()[:-5])
    assert "the copy holds what came before" in qoshark("annotate", tmp_path / "a.pcap", "-o", tmp_path / "b").err
    assert len(tshark(tmp_path / "b", "frame.number")) == analyze(VOLTE).summary.frames - 1
