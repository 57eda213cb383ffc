"""Frames: a zero, the COBS encoding of a packet and its CRC-32, a zero."""

import zlib

from cobs import cobs

LONGEST_FRAME = 1 << 20


def encode(packet: bytes) -> bytes:
    return b"\0" + cobs.encode(packet + zlib.crc32(packet).to_bytes(4, "little")) + b"\0"


def _decode(frame: bytes) -> bytes | None:
    try:
        content = cobs.decode(frame)
    except cobs.DecodeError:
        return None
    sound = content[-4:] == zlib.crc32(content[:-4]).to_bytes(4, "little")
    return content[:-4] if sound and len(content) > 4 else None  # four zeros pass the CRC


class Decoder:
    """Finds the packets in a stream of bytes, however it is cut up and whatever else it holds."""

    def __init__(self) -> None:
        self._unfinished = b""
        self._rejected = b""

    def feed(self, received: bytes) -> list[bytes | None]:
        """The packets that these bytes complete, with None for each damaged frame."""
        *frames, unfinished = (self._unfinished + received).split(b"\0")
        self._unfinished = unfinished[-LONGEST_FRAME:]
        packets = []
        for frame in filter(None, frames):
            packets.append(_decode(frame))
            self._rejected = frame if packets[-1] is None else b""
        return packets

    @property
    def stray(self) -> bytes:
        """The latest bytes since the last sound frame: boot text, say, or a crash message."""
        return (self._rejected + self._unfinished)[-200:]
