"""ASF files whose header gives a size that is not theirs."""

import shutil
import struct

from recordings import recordings
from test_current_recordings import carve, live

PROPERTIES = bytes.fromhex("a1dcab8c47a9cf118ee400c00c205365")
SIMPLE_INDEX = bytes.fromhex("90080033b1e5cf1189f400a0c90349cb")


def retagged(name):
    """A tagger that takes a picture out of the header leaves the file's size as it was."""
    data = bytearray(recordings()[name])
    struct.pack_into("<Q", data, data.index(PROPERTIES) + 40, len(data) + 30000)
    return bytes(data)


def test_a_file_that_a_tagger_has_shortened_is_whole():
    files = {name: retagged(name) for name in ("sound.wma", "film.wmv")}
    assert live(files) == dict.fromkeys(files, "intact")
    shutil.rmtree("out")
    assert [(file["data"], file["state"]) for file in carve(*files.values())] == [
        (data, "unverified") for data in files.values()]


def test_a_film_that_has_lost_its_index_is_not_intact():
    film = retagged("film.wmv")
    index = film.rindex(SIMPLE_INDEX)
    states = live({"blank.wmv": film[:index] + bytes(30000), "cut.wmv": film[:index + 30]})
    assert states == {"blank.wmv": "unverified", "cut.wmv": "unverified"}
