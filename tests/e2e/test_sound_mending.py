"""Mended copies of WAV files whose headers are unusual."""

import io
import struct
import wave

import pytest
from kit import Recovered, Volume, noise


@pytest.mark.parametrize("padding", [0, 40000])
def test_a_copy_ends_with_a_whole_frame_however_long_the_header_is(padding):
    samples = noise(60000)
    description = struct.pack("<4sIHHIIHH", b"fmt ", 16, 1, 2, 48000, 288000, 6, 24)
    body = description + struct.pack("<4sI", b"JUNK", padding) + bytes(padding)
    body += struct.pack("<4sI", b"data", len(samples) + 2) + samples + b"\1\2"
    files = {"REC.WAV": bytes(4) + struct.pack("<I4s", len(body) + 4, b"WAVE") + body}
    Volume.make(16).put(files)

    recovered = Recovered("card.img", files)
    copy = recovered.read(recovered.files["live/REC.WAV"]["mended"]["path"])
    sound = wave.open(io.BytesIO(copy))
    assert sound.readframes(len(copy)) == samples
