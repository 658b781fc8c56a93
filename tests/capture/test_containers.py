"""Archives, and the formats that go through editcap."""

import gzip
import io
import subprocess
import tarfile
import zipfile

import pytest

from captures.lab.trace import pcap
from dissectors import CaptureError, analyze
from dissectors.regression.discovery import find_captures
from tests.capture.test_forms import DATA, EXPECTED, FRAMES, essence
from tests.support import VOLTE, found

S1, GTP = (pcap([(time, frame) for time, frame in FRAMES if frame[23] == protocol]) for protocol in (132, 17))
FILES = {"run/s1": S1, "run/gtp.pcap.gz": gzip.compress(GTP), "notes.txt": b"hello", "__MACOSX/._s1.pcap": b"\0\5"}


def zipped(files):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w") as archive:
        for name, data in files.items():
            archive.writestr(zipfile.ZipInfo(name), data, zipfile.ZIP_DEFLATED)
    return file.getvalue()


def tarred(files):
    file = io.BytesIO()
    with tarfile.open(fileobj=file, mode="w") as archive:
        for name, data in files.items():
            member = tarfile.TarInfo(name)
            if isinstance(data, str):
                member.type, member.linkname = tarfile.SYMTYPE, data
                archive.addfile(member)
            else:
                member.size = len(data)
                archive.addfile(member, io.BytesIO(data))
    return file.getvalue()


class Pipe(io.BytesIO):
    def seekable(self):
        return False


PACKERS = {
    "zip": zipped,
    "tar": tarred,
    "tar.gz": lambda files: gzip.compress(tarred(files)),
    "tar in zip": lambda files: zipped({"inner.tgz": gzip.compress(tarred(files))}),
}


@pytest.mark.parametrize("name", PACKERS)
def test_an_archive_is_its_captures_given_together(name, tmp_path):
    (tmp_path / "a").write_bytes(PACKERS[name](FILES))
    for source in (tmp_path / "a", PACKERS[name](FILES)):
        report = analyze(source)
        assert (essence(report), report.summary.files) == (EXPECTED, ["gtp.pcap.gz", "s1"])


@pytest.mark.parametrize("pack", [zipped, tarred])
def test_no_name_in_an_archive_becomes_a_path(pack, tmp_path, monkeypatch):
    (tmp_path / "in").mkdir()
    monkeypatch.chdir(tmp_path / "in")
    assert essence(analyze(pack({"../s1.pcap": S1, str(tmp_path / "gtp.pcap"): GTP}))) == EXPECTED
    assert [path.name for path in tmp_path.rglob("*")] == ["in"]


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (zipped({"notes.txt": b"hello"}), "zip archive holds no captures"),
        (tarred({"link.pcap": str(VOLTE)}), "tar archive holds no captures"),
        (zipped({"a": zipped({"b": zipped(FILES)})}), "holds no captures"),
        (zipped({"s1.pcap": S1, "gtp.pcap": b""}), "gtp.pcap: the file is empty"),
        (zipped(FILES)[:-30], "zip archive cannot be read"),
        (zipped(FILES).replace(b"\x14\0\0\0\x08\0", b"\x14\0\1\0\x08\0"), "password"),
        (tarred(FILES)[:2000], "tar archive cannot be read"),
        (tarred({"a": DATA[:512], "b": DATA})[:1100], "cut or damaged"),
        (gzip.compress(tarred(FILES))[:-200], "tar archive cannot be read"),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
def test_a_bad_archive_is_named(data, cause):
    with pytest.raises(CaptureError, match=cause):
        analyze(data)


def test_an_archive_in_a_pipe():
    with pytest.raises(CaptureError, match="cannot be read from a pipe"):
        analyze(Pipe(tarred(FILES)))


def test_what_a_folder_offers(tmp_path):
    files = {"a.zip": zipped(FILES), "b.docx": zipped({"text.xml": b"<a/>"}), "c": b"snoop\0\0\0", "d.txt": b"snoop"}
    for name, data in files.items():
        (tmp_path / name).write_bytes(data)
    assert [path.name for path in find_captures([tmp_path])] == ["a.zip", "c"]


def saved_as(form, folder):
    subprocess.run(["editcap", "-F", form, VOLTE, folder / form], check=True)
    return folder / form


@pytest.mark.needs("tshark")
@pytest.mark.parametrize("form", ["snoop", "netmon2", "nettl", "k12text", "nokiapcap", "rh6_1pcap", "suse6_3pcap"])
def test_what_editcap_writes(form, tmp_path):
    path = saved_as(form, tmp_path)
    for source in (path, Pipe(gzip.compress(path.read_bytes())), zipped({"a.cap": path.read_bytes()})):
        assert essence(analyze(source)) == EXPECTED


@pytest.mark.needs("tshark")
def test_a_cut_file_of_another_format(tmp_path):
    report = analyze(saved_as("snoop", tmp_path).read_bytes()[:-50])
    (cut,) = found(report, "capture.truncated")
    assert (cut.frame, "cut short" in cut.text, "qoshark-" in cut.text) == (len(FRAMES), True, False)


@pytest.mark.needs("tshark")
def test_another_format_is_annotated(qoshark, tmp_path):
    qoshark("annotate", saved_as("snoop", tmp_path), "-o", tmp_path / "copy.pcapng")
    assert essence(analyze(tmp_path / "copy.pcapng")) == EXPECTED


def test_an_endless_stream_of_text_is_refused():
    class Endless:
        def read(self, size):
            return b"yes\n" * 1000

    with pytest.raises(CaptureError, match="not a pcap"):
        analyze(Endless())


def test_without_editcap_the_message_asks_for_it(monkeypatch):
    monkeypatch.setenv("PATH", "")
    with pytest.raises(CaptureError, match=r"a snoop file; .* editcap, which is not installed"):
        analyze(b"snoop\0\0\0" + bytes(40))
