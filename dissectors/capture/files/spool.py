"""A clean copy of the frames for tshark, whatever the input was: a pipe, a cut file, several files, any compression."""

from array import array
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Final

from dissectors.capture.files import writer
from dissectors.capture.files.pcapng import pcapng_frames
from dissectors.capture.frames import NOT_A_PACKET, Frame
from dissectors.capture.window import Window

# Wireshark takes link type 149 for Apple's PKTAP, so the copy gives srsRAN's frames another one.
_RENUMBERED: Final = {149: 162, NOT_A_PACKET: 161}
_USER_LINK_TYPES: Final = {147: "mac-lte-framed", 148: "nas-eps", 150: "s1ap", 151: "nas-5gs", 152: "ngap", 162: "udp"}
_LARGEST_PACKET: Final = 262144  # Wireshark refuses the file if one is larger

SETTINGS: Final = [
    argument
    for number, name in _USER_LINK_TYPES.items()
    for argument in ("-o", f'uat:user_dlts:"User {number - 147} (DLT={number})","{name}","0","","0",""')
]


class Spool:
    """Its frames are numbered from 1, across all the inputs."""

    def __init__(self, path: Path, frames: Iterable[Frame]) -> None:
        self.path = path
        indexes: dict[tuple[str, int], int] = {}
        self._indexes, self._numbers, self._times = array("I"), array("Q"), array("d")
        with path.open("wb") as file:
            file.write(writer.section())
            for name, number, time, link_type, data in frames:
                if (name, link_type) not in indexes:
                    indexes[name, link_type] = len(indexes)
                    file.write(writer.interface(_RENUMBERED.get(link_type, link_type)))
                index = indexes[name, link_type]
                file.write(writer.packet(index, round(time * 1e6), data[:_LARGEST_PACKET], len(data)))
                self._indexes.append(index)
                self._numbers.append(number)
                self._times.append(time)
        self._interfaces = list(indexes)

    def __len__(self) -> int:
        return len(self._numbers)

    def place(self, number: int) -> tuple[str, float]:
        """The file and the time of a frame."""
        return self._interfaces[self._indexes[number - 1]][0], self._times[number - 1]

    def __iter__(self) -> Iterator[Frame]:
        """The frames as they came."""
        with self.path.open("rb") as file:
            for at, frame in enumerate(pcapng_frames("", Window(file.read), None, lambda *_: None)):
                name, link_type = self._interfaces[self._indexes[at]]
                yield name, self._numbers[at], self._times[at], link_type, frame[4]


@contextmanager
def spooled(frames: Iterable[Frame]) -> Iterator[Spool]:
    with TemporaryDirectory(prefix="qoshark-") as folder:
        yield Spool(Path(folder, "frames.pcapng"), frames)
