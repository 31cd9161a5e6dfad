"""Each kind of damage, on each kind of FAT: check, recover, repair and merge."""

import functools
import html.parser
import io
import json
import struct
import wave
from pathlib import Path

import numpy as np
import pytest
from kit import SANITIZED, Recovered, Volume, checked_outside, extracted, noise, run, run_json, sha256, tool, write_tree
from nand import Dump
from photos import SAMPLES, crop, photo


class Case:
    """A card that was filled, weeded and filled again, so that the later files are fragmented."""

    def __init__(self, bits):
        self.bits, self.volume = bits, Volume("card.img")
        self.files, self.ever, self.earlier = (dict(history(bits)[1]), *history(bits)[2:])

    @functools.cached_property
    def dump(self):
        return self.volume.dump()

    def used(self, share):
        blocks = sorted({sector // self.dump.pages for name in self.files for sector in self.volume.sectors(name)})
        return blocks[::round(1 / share)]

    def block(self, logical):
        return self.dump.blocks[self.dump.where[logical]]

    def wreck(self, *sectors):
        for sector in sectors:
            self.dump.garble(sector)

    def blank_tables(self):
        fat = self.volume.read(self.volume.fat)[:self.bits // 4] + b"\xff\xff\xff\x0f" * (self.bits == 32)
        self.volume.patch(self.volume.fat, 2 * fat.ljust(512 * self.volume.fat_sectors, b"\0"))


@functools.cache
def history(bits):
    files = {f"DCIM/Picture {i}.jpg": photo(i) for i in range(6)} | {"LOG/FIRST.BIN": noise(30001), "NOTE.TXT": b"a note"}
    volume = Volume.make(bits, "history.img").put(files)
    ever, earlier = list(files.items()), volume.path.read_bytes()
    for name in ("DCIM/Picture 1.jpg", "DCIM/Picture 3.jpg"):
        volume.delete(name)
        del files[name]
    if bits == 32:
        volume.patch(volume.start + 1, struct.pack("<I", 2), 492)
    later = {"DCIM/LATER.JPG": photo(10, "exif", (1400, 1000)), "LOG/SECOND.BIN": noise(20002)}
    volume.put(later)
    clusters = volume.clusters("DCIM/LATER.JPG")
    assert clusters[-1] - clusters[0] >= len(clusters)
    return volume.path.read_bytes(), files | later, ever + list(later.items()), earlier


# FAT32's cards are large, and the sanitizers meet that code in the other files.
@pytest.fixture(params=[12, 16] if SANITIZED else [12, 16, 32])
def case(request):
    Path("card.img").write_bytes(history(request.param)[0])
    return Case(request.param)


def bit_rot(case):
    for logical in case.used(1):
        case.dump.flip(logical * case.dump.pages + logical % 8, logical * 37 % 4096)


def addresses(case):
    for logical in case.used(0.3):
        case.block(logical)[::3, [518, 524]] ^= 0x06


def marked_failed(case):
    for logical in case.used(0.3)[:8]:
        case.block(logical)[0, 517] = 0xF0


def torn(case):
    for logical in case.used(0.3)[:10]:
        case.dump.add_copy(logical, noise(case.dump.block_bytes), 5)


def stale(case):
    size, now = case.dump.block_bytes, case.volume.path.read_bytes()
    folders = [sector // case.dump.pages for name in ("DCIM", "LOG") for sector in case.volume.sectors(name)]
    for logical in {*range(case.volume.data // case.dump.pages + 1), *folders}:
        if case.earlier[logical * size:][:size] != now[logical * size:][:size]:
            case.dump.add_copy(logical, case.earlier[logical * size:(logical + 1) * size])


def no_cis(case):
    case.dump.blocks[0] = 0xFF


def no_mbr(case):
    case.wreck(0)


def no_boot(case):
    case.wreck(0, case.volume.start)


def no_boot_or_backup(case):
    case.wreck(0, *range(case.volume.start, case.volume.fat))


def half_fats(case):
    case.wreck(*(case.volume.fat + i + i % 2 * case.volume.fat_sectors for i in range(min(case.volume.fat_sectors, 40))))


def broken_link(case):
    case.volume.link(case.bits, case.volume.clusters("LOG/FIRST.BIN")[2], 0)


def looping_link(case):
    clusters = case.volume.clusters("LOG/FIRST.BIN")
    case.volume.link(case.bits, clusters[3], clusters[1])


def cross_link(case):
    case.volume.link(case.bits, case.volume.clusters("LOG/SECOND.BIN")[1], case.volume.clusters("LOG/FIRST.BIN")[2])


def all_at_once(case):
    for damage in (torn, addresses, marked_failed, bit_rot, no_cis, no_boot, half_fats):
        damage(case)


@pytest.mark.parametrize("damage", [bit_rot, addresses, marked_failed, torn, stale, no_cis, no_mbr, no_boot, no_boot_or_backup,
                                    half_fats, broken_link, looping_link, cross_link, all_at_once])
def test_damage_that_loses_nothing(case, damage):
    damage(case)
    run("check", case.dump.save(), status=1)
    recovered = Recovered("card.raw", case.ever)
    assert {name: recovered.read(f"live/{name}") for name in case.files} == case.files
    assert "changed" in run("repair", "card.raw", "sound.raw").out
    run("check", "sound.raw")
    assert checked_outside("sound.raw") == case.files


def erase_all(case):
    case.volume.mtools("mdeltree", "::DCIM", "::LOG")


def quick_format(case):
    case.blank_tables()
    case.volume.patch(case.volume.root, bytes(512))
    del case.files["NOTE.TXT"]


def root_wiped(case):
    case.volume.patch(case.volume.root, bytes(512))
    del case.files["NOTE.TXT"]


def both_fats_gone(case):
    case.volume.patch(case.volume.fat, noise(1024 * case.volume.fat_sectors))


def formatted_otherwise(case):
    tool("mkfs.fat", "-a", "-s", 64, "-r", 16, "--offset", 32, "card.img")
    del case.files["NOTE.TXT"]


def all_but_data_gone(case):
    for sector in case.volume.sectors("DCIM") + case.volume.sectors("LOG"):
        case.volume.patch(sector, bytes(512))
    case.volume.patch(0, bytes(512 * case.volume.data + 512))
    case.files = {name: data for name, data in case.files.items() if name.startswith("DCIM")}


@pytest.mark.parametrize("damage,origin", [(erase_all, "deleted"), (quick_format, "orphan"), (root_wiped, "orphan"), (formatted_otherwise, "orphan"),
                                           (both_fats_gone, "live"), (all_but_data_gone, "carved")])
def test_files_come_back_without_their_chains(case, damage, origin):
    damage(case)
    recovered = Recovered("card.img", case.ever)
    assert recovered.lacks(case.files) == []
    entry, = recovered.holding(case.files["DCIM/Picture 4.jpg"])
    assert (entry["origin"], entry["state"]) == (origin, "intact") and (origin == "carved" or entry["path"].endswith("/Picture 4.jpg"))


def test_wrong_bytes_are_traced_and_never_intact(case):
    first, picture = case.volume.sectors("LOG/FIRST.BIN"), case.volume.sectors("DCIM/Picture 0.jpg")
    case.dump.flip(first[5], 1, 2)
    case.dump.flip(picture[20], 1, 20, 300)
    case.dump.flip(case.volume.sectors("LOG/SECOND.BIN")[30], 1, 20, 300)
    traces = run_json("check", case.dump.save(), status=1)["sectors"]
    assert [(item["path"], item["offset"], item["length"]) for item in traces if item["health"] == "unreadable"] == [("LOG/FIRST.BIN", 2560, 512)]
    files = Recovered("card.raw", case.ever).files
    assert files["live/LOG/FIRST.BIN"]["damaged"] == [{"offset": 2560, "length": 512, "health": "unreadable"}]
    assert files["live/LOG/FIRST.BIN"]["blocks"][0] == case.dump.where[first[0] // case.dump.pages]
    run("repair", "card.raw", "sound.raw", status=1)
    kept = extracted("sound.raw", status=1)
    assert sorted(set(case.files) - set(kept)) == ["DCIM/Picture 0.jpg", "LOG/FIRST.BIN"]


@pytest.mark.parametrize("loss", ["erased", "no address", "cut off"])
def test_a_lost_block_is_not_taken_for_ff(case, loss):
    lost = [case.volume.sectors(name)[40] // case.dump.pages for name in ("LOG/FIRST.BIN", "DCIM/Picture 2.jpg")]
    for logical, end in zip(lost, (-1, -2)):
        if loss == "cut off" and len(case.dump.blocks) <= 1024:
            case.dump.blocks[[case.dump.where[logical], end]] = case.dump.blocks[[end, case.dump.where[logical]]]
        else:
            case.block(logical)[:, [518, 519, 523, 524] if loss == "no address" else slice(None)] = 0x5A if loss == "no address" else 0xFF
    Path("card.raw").write_bytes(case.dump.raw()[:-2 * 528 * case.dump.pages - 99 if loss == "cut off" else None])
    recovered = Recovered("card.raw", case.ever)
    assert recovered.files["live/LOG/FIRST.BIN"]["state"] != "intact"
    assert (recovered.read("live/DCIM/Picture 2.jpg") == case.files["DCIM/Picture 2.jpg"]) == (loss == "no address")


def test_the_mount_and_extract_choose_the_rivals_that_agree(case):
    stale(case)
    assert extracted(case.dump.save(), status=(0, 1)) == case.files


def test_a_rival_data_block_is_chosen_by_content_and_the_other_kept():
    files = {"A.JPG": photo(1), "B.TXT": b"new text"}
    volume = Volume.make(12).put(files)
    dump = volume.dump()
    for name, sector in (("A.JPG", volume.sectors("A.JPG")[32]), ("B.TXT", volume.sectors("B.TXT")[0])):
        block = bytearray(volume.read(sector // 16 * 16, 16))
        block[sector % 16 * 512:sector % 16 * 512 + 8] = b"old\xff\xc0ext"
        dump.add_copy(sector // 16, bytes(block), block=dump.free_blocks(0)[0])
    recovered = Recovered(dump.save(), files)
    assert recovered.read("live/A.JPG") == files["A.JPG"]
    assert {recovered.read("live/B.TXT"), recovered.read("stale/B.TXT")} == {b"new text", b"old\xff\xc0ext"}


def test_deleted_files_step_over_each_other():
    files = {"A.BIN": noise(4000), "B.BIN": noise(9000), "C.BIN": noise(4001), "D.BIN": noise(5000)}
    volume = Volume.make(12).put(files)
    volume.delete("A.BIN", "C.BIN")
    volume.put({"SUB/X.BIN": b"x"})
    files["E.BIN"] = noise(20000)
    volume.put({"E.BIN": files["E.BIN"]})
    volume.delete("B.BIN", "D.BIN", "E.BIN")
    recovered = Recovered("card.img", {"X.BIN": b"x"})
    assert recovered.lacks(files) == ["A.BIN", "C.BIN"]


def test_windows_clears_the_high_word_of_deleted_fat32_entries():
    volume = Volume.make(32).put({"PAD.BIN": bytes(34000000), "A.JPG": photo(1)})
    volume.delete("A.JPG")
    volume.patch(volume.root, bytes(2), 32 + 20)
    assert Recovered("card.img", {"PAD.BIN": bytes(34000000), "A.JPG": photo(1)}).read("deleted/_.JPG") == photo(1)


def samples():
    def saved(kind):
        out = io.BytesIO()
        crop(1, (200, 150)).save(out, kind)
        return out.getvalue()

    def triplet(kind, size):
        return bytes.fromhex(f"060e2b34020501010d01020101{kind}0100") + b"\x83" + size.to_bytes(3, "big") + noise(size)
    sound = io.BytesIO()
    with wave.open(sound, "wb") as file:
        file.setparams((1, 2, 8000, 0, "NONE", ""))
        file.writeframes(noise(30000))
    frame = photo(3).ljust(len(photo(3)) + len(photo(3)) % 2, b"\0")
    film = b"ftypqt  " + bytes(4)
    return {"png": saved("PNG"), "tif": saved("TIFF"), "wav": sound.getvalue(), "jpg": photo(2, "progressive"),
            "avi": (SAMPLES / "movie2/movie-hello.avi").read_bytes(), "mxf": triplet("02", 88) + triplet("05", 9000) + triplet("04", 88) + triplet("11", 28),
            "mov": b"".join(struct.pack(">I", len(atom) + 4) + atom for atom in (film, b"mdat".ljust(2028, b"\0") + frame, b"moov" + noise(500)))}


def test_carving_by_structure_writes_each_file_once():
    files, volume = samples(), Volume.make(16)
    volume.patch(volume.data + 40, b"".join(data.ljust(len(data) + -len(data) % 2048 + 2048, b"\0") for data in [*files.values(), files["png"]]))
    recovered = Recovered("card.img", files)
    assert {path[-3:]: recovered.read(path) for path in recovered.files} == files and len(recovered.files) == len(files)


def test_the_reports_keep_names_as_text():
    volume = Volume.make(12).put({"x" * 26: photo(1), "OK.TXT": b"ok"})
    name = '<img src=x>"|%41\\\n/../&.jpg'[:26].encode("utf-16-le")
    for slot, part in enumerate((name[26:], name[:26])):
        for offset, piece in ((1, part[:10]), (14, part[10:22]), (28, part[22:])):
            volume.patch(volume.root, piece, 32 * slot + offset)
    recovered = Recovered("card.img", {'<img src=x>"|%41\\__.._&.jp': photo(1), "OK.TXT": b"ok"})
    assert recovered.report["input"]["sha256"] == sha256(volume.path.read_bytes()) and recovered.report["options"]["codepage"] == 437
    tool("sha256sum", "--check", "--strict", "SHA256SUMS", cwd=recovered.folder)
    assert '<img src=x>"|%41' in tool("mactime", "-b", recovered.folder / "timeline.body").out
    run("map", "card.img", "map.html")
    for page in (recovered.folder / "report.html", Path("map.html")):
        parser, sources = html.parser.HTMLParser(), []
        parser.handle_starttag = lambda tag, attributes: sources.extend(value for key, value in attributes if key == "src")
        parser.feed(page.read_text())
        assert [source[:16] for source in sources] == ["data:image/jpeg;"] * (page.name == "report.html")
        assert "&#60;img src=x" in page.read_text()


def test_repair_restores_the_cis_alone_and_keeps_a_makers():
    run("create", "card.raw", "--card", "sm-8m", "--from", write_tree("in", {"A.BIN": noise(50000)}), "--bad-blocks", "0")
    dump = Dump.load("card.raw")
    dump.blocks[1] = 0xFF
    run("repair", dump.save("erased.raw"), "sound.raw")
    assert Path("sound.raw").read_bytes() == Path("card.raw").read_bytes()
    run("create", "olympus.raw", "--card", "sm-8m", "--maker", "OLYMPUS")
    dump = Dump.load("olympus.raw")
    dump.decode()
    dump.garble(0)
    dump.garble(25)
    dump.blocks[0, 0, 0x5A] ^= 1
    run("repair", dump.save("worn.raw"), "olympus2.raw")
    assert Path("olympus2.raw").read_bytes() == Path("olympus.raw").read_bytes()


def test_repair_of_an_unreadable_folder_and_a_short_image(case):
    case.wreck(case.volume.sectors("LOG")[0])
    assert "entries may be gone" in run("repair", case.dump.save(), "sound.raw", status=1).out
    assert checked_outside("sound.raw") == {name: data for name, data in case.files.items() if not name.startswith("LOG")}
    Volume.make(12, "short.img").put({"A.BIN": noise(2000000)})
    Path("short.img").write_bytes(Path("short.img").read_bytes()[:1500000])
    assert "cut from 2000000" in run("repair", "short.img", "long.img", status=1).out
    assert noise(2000000).startswith(checked_outside("long.img")["A.BIN"])


def noisy(dump, number, share):
    records, rng = dump.records().copy(), np.random.default_rng(number)
    for row in rng.choice(len(records), int(len(records) * share), replace=False):
        for bit in rng.choice(2048, 2, replace=False):
            records[row, bit // 8] ^= 1 << bit % 8
    records[rng.choice(len(records), 50), 518 + number % 2] ^= 4
    records.tofile(f"read{number}.raw")
    return f"read{number}.raw"


@pytest.mark.parametrize("count", [2, 3])
def test_merge(count):
    dump = Volume.make(12).put({"A.BIN": noise(900000)}).dump()
    run("merge", "merged.raw", *(noisy(dump, number, 0.1) for number in range(count)))
    assert Path("merged.raw").read_bytes() == dump.raw()


def test_merge_keeps_doubt_and_both_results():
    volume = Volume.make(12).put({"A.JPG": photo(1)})
    for number, bits in enumerate([(1000, 5), (1000, 900)]):
        dump = volume.dump()
        dump.flip(volume.sectors("A.JPG")[9], *bits)
        dump.save(f"read{number}.raw")
    assert "in doubt" in run("merge", "merged.raw", "read0.raw", "read1.raw", status=1).out
    assert extracted("merged.raw", status=1) == {} and Recovered("merged.raw", []).holding(photo(1))


def test_merge_refuses_different_cards():
    for name, profile in (("a", "sm-1m"), ("b", "sm-1m"), ("c", "sm-2m")):
        run("create", name, "--card", profile, "--label", name)
    for other in "bc":
        assert "different cards" in run("merge", "out", "a", other, status=2).err
    assert not Path("out").exists()


def test_the_hash_of_a_sparse_image_covers_its_holes():
    run("create", "card.img", "--card", "ssm-64m", "--from", write_tree("in", {"A.BIN": noise(3000)}))
    with open("card.img", "r+b") as image:
        image.seek(40 << 20)
        image.write(noise(100))
    assert Path("card.img").stat().st_blocks * 512 < 16 << 20
    run("recover", "card.img", "out")
    assert json.loads(Path("out/report.json").read_text())["input"]["sha256"] == sha256(Path("card.img").read_bytes())
