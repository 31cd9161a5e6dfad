"""ESP32 wear levelling and the PCMCIA FTL. Linux wrote the FTL's dump."""

import lzma
import struct
import zlib
from pathlib import Path

import pytest
from kit import SOURCE, Recovered, Volume, extracted, hashes, mounted, noise, read_tree, run, run_json, tool

CASES = SOURCE / "tests/dumps"


def linear_flash():
    return bytearray(lzma.open(CASES / "ftl-2m-64k.bin.xz").read())


def expected_of_ftl():
    return {line[66:]: line[:64] for line in (CASES / "ftl-2m-64k.sha256").read_text().splitlines()}


def saved(data):
    Path("dump.bin").write_bytes(data)
    return "dump.bin"


@pytest.mark.parametrize("before", [0, 0x20000, 777])
def test_an_ftl_anywhere_in_a_dump(before):
    with mounted(saved(noise(before) + linear_flash() + noise(5000))) as card:
        assert hashes(read_tree(card)) == expected_of_ftl()
    assert run_json("info", "dump.bin")["container"] == "ftl"
    run("map", "dump.bin", "map.html")
    assert "read-only" in run("mkdir", "dump.bin", "NEW", status=2).err


def test_an_ftl_whose_first_header_is_damaged():
    dump = linear_flash()
    dump[:16] = noise(16)
    assert hashes(extracted(saved(dump))) == expected_of_ftl()
    assert "damaged header" in run("check", "dump.bin", status=1).out


@pytest.mark.parametrize("filling", [b"\xff", b"\x5a"])
def test_a_lost_unit_gives_no_wrong_file(filling):
    files = extracted(saved(linear_flash()))
    dump = linear_flash()
    unit = dump.index(files["BIG.BIN"][51200:51712]) >> 16 << 16
    dump[unit:unit + 65536] = filling * 65536
    assert "BIG.BIN" in Recovered(saved(dump), files).lacks(files)


def esp_crc(data):
    return struct.pack("<I", zlib.crc32(data, 0xFFFFFFFF))


def levelled(volume, version, laps, gap, pages=256):
    """A model of the layer. Gives the partition."""
    header = 32 * version
    state_pages = -(-(header + 16 * pages) // 4096)
    slots = pages - 1 - 2 * state_pages
    data = [volume[4096 * ((slot + laps) % (slots - 1)):][:4096].ljust(4096, b"\xff") for slot in range(slots - 1)]
    data.insert(gap, data[gap - 1])
    state = struct.pack("<7I", 0, slots, laps, 0, 16, 4096, version) + (struct.pack("<I", 77) + bytes(28)) * (version == 2)
    state += esp_crc(state) + b"".join(esp_crc(struct.pack("<I", 77 + word)) if version == 2 else bytes(4) for word in range(4 * gap))
    config = struct.pack("<8I", 0, 4096 * pages, 4096, 4096, 16, 16, version, 32)
    return bytearray(b"".join(data) + 2 * state.ljust(4096 * state_pages, b"\xff") + (config + esp_crc(config)).ljust(4096, b"\xff"))


FILES = {"A.BIN": noise(300000), "B.BIN": noise(200000, 1)}


@pytest.fixture
def volume():
    tool("mkfs.fat", "-C", "-S", 4096, "part.img", 1000)
    return Volume("part.img").put(FILES).path.read_bytes()


@pytest.mark.parametrize("version", [1, 2])
@pytest.mark.parametrize("laps,gap", [(0, 0), (0, 30), (5, 250), (249, 1)])
@pytest.mark.parametrize("before,after", [(0, 0), (0, 9), (40, 9)])
def test_wear_levelling_wherever_it_lies(volume, version, laps, gap, before, after):
    assert extracted(saved(noise(4096 * before) + levelled(volume, version, laps, gap) + bytes(4096 * after))) == FILES
    run("check", "dump.bin")


@pytest.mark.parametrize("lost,is_whole", [([255], True), ([251], True), ([253, 255], True), ([251, 253], False)])
def test_wear_levelling_with_pages_of_its_own_lost(volume, lost, is_whole):
    dump = levelled(volume, 2, 3, 40)
    for page in lost:
        dump[4096 * page:4096 * page + 4096] = noise(4096)
    assert (not Recovered(saved(dump), FILES).lacks(FILES)) == is_whole


def test_a_second_partition_is_mentioned_and_can_be_chosen(volume):
    other = Volume("part.img").put({"C.BIN": b"c"}).path.read_bytes()
    table = b"".join(struct.pack("<HBBII20x", 0x50AA, 1, 0x81, start << 20, 1 << 20) for start in (1, 2))
    saved((b"\xff" * 0x8000 + table).ljust(1 << 20, b"\xff") + levelled(volume, 2, 1, 9) + levelled(other, 2, 0, 3))
    assert "first of 2" in run("ls", "dump.bin").err and extracted("dump.bin", "--partition", 2) == FILES | {"C.BIN": b"c"}


def test_a_dump_that_is_a_file_of_a_damaged_card_stays_a_file(volume):
    files = {"ESP.BIN": bytes(levelled(volume, 2, 1, 9)), "FTL.BIN": bytes(linear_flash())}
    Volume.make(16).put(files).patch(0, bytes(512))
    assert not Recovered("card.img", files).lacks(files)
