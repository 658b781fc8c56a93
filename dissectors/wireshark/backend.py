"""The process behind the Lua plugin. It reads one request a line, and writes one reply line for each.

    reset TAB keys TAB decode-as TAB draft TAB fields
                                              a new capture begins; the reply is "all" if the user plane is wanted too
    frame NUMBER TIME HEX                     the first pass: the reply says what is known so far
    show NUMBER TIME                          a later pass: the reply draws on the whole capture, which ends at TIME
    quit

A reply that starts with "!" is an error, and "?" means "not yet". With "prepare" as its argument, the process only
makes the channel for the replies and prints its path.
"""

import os
import sys
import tempfile
from contextlib import suppress


def prepare() -> str:
    path = os.path.join(tempfile.mkdtemp(prefix="qoshark-"), "replies")  # only this user can enter the folder
    if hasattr(os, "mkfifo") and not os.environ.get("QOSHARK_POLL"):
        os.mkfifo(path)
        return f"fifo {path}"
    open(path, "x").close()
    return f"file {path}"


def serve() -> None:
    from dissectors.wireshark.replies import Replies

    replies = Replies()
    for line in sys.stdin.buffer:
        request = os.fsdecode(line.rstrip(b"\r\n"))
        if request == "quit":
            return
        sys.stdout.buffer.write(replies.to(request).encode() + b"\n")
        sys.stdout.buffer.flush()


if __name__ == "__main__":
    if sys.argv[1] == "prepare":
        sys.stdout.buffer.write(os.fsencode(prepare()))
    else:
        with suppress(BrokenPipeError, KeyboardInterrupt):  # Wireshark has gone
            serve()
        with suppress(OSError):  # Wireshark ends without telling the script, so a polled file is still there
            os.remove(sys.argv[2])
            os.rmdir(os.path.dirname(sys.argv[2]))
        os._exit(0)
