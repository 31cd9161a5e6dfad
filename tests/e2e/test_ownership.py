"""Tidying takes only what ssmfs can prove to be its own, whoever has had the card since the crash."""

import struct
from pathlib import Path

import pytest
from kit import Volume, checked_outside, extracted, mounted, noise, read_tree, run, write_tree

END, SIGNED_END, MARK = 0xFFFF, 0xFFFA, 1
CLUSTER = 2048
KEPT = {"KEEP.BIN": noise(CLUSTER)}  # in cluster 2


@pytest.fixture
def volume():
    volume = Volume.make(16).put(KEPT)
    assert volume.clusters("KEEP.BIN") == [2]
    return volume


def set_entry(volume, copy, cluster, value):
    volume.patch(volume.fat + copy * volume.fat_sectors, struct.pack("<H", value), 2 * cluster)


def first_fat(volume, clusters):
    table = volume.read(volume.fat, volume.fat_sectors)
    return [struct.unpack_from("<H", table, 2 * cluster)[0] for cluster in clusters]


def store_chain(volume, copy, clusters, end=END):
    for cluster, value in zip(clusters, [*clusters[1:], end]):
        set_entry(volume, copy, cluster, value)


def mark(volume, clusters):
    for cluster in clusters:
        set_entry(volume, 1, cluster, MARK)


def record(volume, clusters):
    recording = noise(CLUSTER * len(clusters), 7)
    volume.patch(volume.data + (clusters[0] - 2) * volume.cluster, recording)
    return recording


def put_new_file(name="NEW.BIN"):
    write_tree(".", {name: noise(300 * CLUSTER)})
    return run("put", "card.img", name, "/").err


@pytest.mark.parametrize("copy,chain,marked", [
    pytest.param(0, range(3, 20), [], id="only in the first FAT"),
    pytest.param(1, range(3, 20), [], id="only in the second FAT"),
    pytest.param(0, range(3, 20), range(100, 110), id="beside our marks"),
    pytest.param(0, range(3, 20), range(3, 10), id="out of our marks"),
    pytest.param(0, range(3, 20), range(10, 20), id="into our marks"),
    pytest.param(0, range(3, 20), range(3, 30), id="within our marks"),
    pytest.param(0, range(3, 270), range(3, 280), id="within our marks, over two sectors"),
])
def test_another_systems_lost_chain_survives(volume, copy, chain, marked):
    recording = record(volume, chain)
    mark(volume, marked)
    store_chain(volume, copy, chain)

    for name in "NEW.BIN", "NEXT.BIN":
        assert f"leaving {len(chain)} lost clusters alone" in put_new_file(name)
    assert recording in volume.path.read_bytes()
    assert first_fat(volume, chain) == [*chain[1:], END]


@pytest.mark.parametrize("marked", [[], [2], [2, 3, 4]])
def test_another_systems_unfinished_append_survives(volume, marked):
    recording = record(volume, range(3, 20))
    mark(volume, marked)
    store_chain(volume, 0, range(2, 20))

    put_new_file()
    assert recording in volume.path.read_bytes()
    assert first_fat(volume, range(2, 20)) == [*range(3, 20), END]


@pytest.mark.parametrize("start", [2, 3], ids=["append", "new file"])
@pytest.mark.parametrize("end,is_marked", [(END, True), (SIGNED_END, True), (SIGNED_END, False)])
def test_our_own_chain_is_freed(volume, start, end, is_marked):
    store_chain(volume, 0, range(start, 20), end)
    if is_marked:
        mark(volume, range(start, 20))

    said = run("mkdir", "card.img", "NEW").err
    assert "tidied up" in said and "leaving" not in said
    assert checked_outside("card.img") == KEPT


@pytest.mark.parametrize("entry", [1, 2], ids=["by the formatter", "in a file"])
def test_a_signed_end_proves_nothing_where_another_system_uses_it(volume, entry):
    volume.link(16, entry, SIGNED_END)
    recording = record(volume, range(3, 20))
    store_chain(volume, 0, range(3, 20), SIGNED_END)

    assert "leaving 17 lost clusters alone" in put_new_file()
    assert recording in volume.path.read_bytes()


@pytest.mark.parametrize("bits", [12, 16, 32])
def test_other_systems_read_a_signed_end(bits):
    files = {"DIR/FILE.BIN": noise(9000)}
    volume = Volume.make(bits).put(files)
    for name in "DIR", "DIR/FILE.BIN":
        volume.link(bits, volume.clusters(name)[-1], (1 << min(bits, 28)) - 1 - (END - SIGNED_END))
    assert checked_outside("card.img") == files


def test_our_own_chain_is_freed_beside_one_that_stays(volume):
    store_chain(volume, 0, range(3, 10))
    store_chain(volume, 0, range(10, 20))
    mark(volume, range(10, 20))

    assert "leaving 7 lost clusters alone" in run("mkdir", "card.img", "NEW").err
    assert first_fat(volume, range(3, 20)) == [*range(4, 10), END, END] + [0] * 9
    assert extracted("card.img", status=(0, 1)) == KEPT


def interrupt_rename(volume):
    """Leaves LOG.TXT, marked, in slot 2, and its new name in slot 1."""
    volume.put({"NEW.TXT": b"day1"})
    entry = volume.read(volume.root)[32:64]
    volume.patch(volume.root, b"LOG     TXT" + entry[11:12] + b"\x04" + entry[13:], 64)


def append_in_slot(volume, slot, date):
    volume.patch(volume.data + volume.cluster, b"day2", 4)
    volume.patch(volume.root, struct.pack("<I", 8), 32 * slot + 28)
    if date:
        volume.patch(volume.root, struct.pack("<H", date), 32 * slot + 24)


YEAR_1980, YEAR_2100 = 0x0021, 0xF021


@pytest.mark.parametrize("date", [None, YEAR_1980, YEAR_2100])
def test_what_was_appended_under_an_old_name_survives(volume, date):
    interrupt_rename(volume)
    append_in_slot(volume, 2, date)
    before = volume.path.read_bytes()

    assert "cross-linked" in run("mkdir", "card.img", "DIR", status=2).err
    assert volume.path.read_bytes() == before
    assert "LOG.TXT" in run("ls", "card.img").out
    run("repair", "card.img", "out.img", status=1)
    assert checked_outside("out.img") == KEPT | {"LOG.TXT": b"day1day2"}


def test_what_a_device_with_no_clock_wrote_over_an_old_name_survives(volume):
    interrupt_rename(volume)
    volume.patch(volume.data + volume.cluster, b"ok")
    volume.patch(volume.root, struct.pack("<HHI", YEAR_1980, 3, 2), 64 + 24)

    assert "cross-linked" in run("mkdir", "card.img", "DIR", status=2).err
    assert volume.files()["LOG.TXT"] == b"ok"
    assert "LOG.TXT" in run("ls", "card.img").out


def test_an_old_name_goes_if_only_the_new_one_was_written_to(volume):
    interrupt_rename(volume)
    append_in_slot(volume, 1, YEAR_2100)
    assert "tidied up" in run("mkdir", "card.img", "DIR").err
    assert checked_outside("card.img") == KEPT | {"NEW.TXT": b"day1day2"}


def test_a_marked_entry_is_no_old_name_of_a_file_that_was_made_later(volume):
    interrupt_rename(volume)
    volume.patch(volume.root, struct.pack("<H", YEAR_2100), 32 + 16)
    assert "cross-linked" in run("mkdir", "card.img", "DIR", status=2).err


@pytest.mark.parametrize("old", [b"", b"short", noise(CLUSTER + 5)], ids=len)
def test_a_file_that_ends_in_a_free_cluster(volume, old):
    volume.put({"LOG.TXT": old or b"x"})
    last = volume.clusters("LOG.TXT")[-1]
    volume.patch(volume.root, struct.pack("<I", len(old)), 32 + 28)
    volume.link(16, last, 0)

    assert f"cluster {last} is free" in put_new_file()
    assert last not in volume.clusters("NEW.BIN")
    with mounted("card.img", "rw") as card, open(card / "LOG.TXT", "ab") as log:
        log.write(b"more")
    assert checked_outside("card.img")["LOG.TXT"] == old + b"more"


def append_to_log(card):
    with open(card / "DIR/LOG.TXT", "ab") as log:
        log.write(b"more")


@pytest.mark.parametrize("name,change", [
    pytest.param("DIR/LOG.TXT", append_to_log, id="append"),
    pytest.param("DIR", append_to_log, id="append below"),
    pytest.param("DIR", lambda card: (card / "DIR/EMPTY.TXT").touch(), id="create"),
    pytest.param("DIR", lambda card: (card / "KEEP.BIN").rename(card / "DIR/MOVED.BIN"), id="move into"),
])
def test_a_chain_that_only_the_second_fat_has_is_allocated_when_written_to(volume, name, change):
    volume.put({"DIR/LOG.TXT": noise(CLUSTER + 5)})
    for cluster in volume.clusters(name):
        set_entry(volume, 0, cluster, 0)

    with mounted("card.img", "rw") as card:
        change(card)
        expected = read_tree(card)
    assert checked_outside("card.img") == expected


def test_writing_to_an_empty_file_spares_the_recording_that_it_names(volume):
    recording = noise(5 * CLUSTER)
    volume.put({"CLIP.AVI": recording})
    volume.patch(volume.root, bytes(4), 32 + 28)

    with mounted("card.img", "rw") as card:
        (card / "CLIP.AVI").write_bytes(b"new")
    assert recording in volume.path.read_bytes()
    assert volume.files()["CLIP.AVI"] == b"new"


@pytest.mark.parametrize("first_byte", [b"\xe5", b"\0"], ids=["deleted by DOS", "cut off"])
def test_another_systems_long_name_without_an_entry_stays(volume, first_byte):
    volume.put({"n" * 13 * 15: b"its entry is the first of the second sector"})
    volume.patch(volume.root + 1, first_byte)
    before = volume.read(volume.root)

    assert "tidied up" not in run("mkdir", "card.img", "NEW").err
    assert volume.read(volume.root) == before


def test_a_first_page_with_no_address_and_no_mark_stays(volume):
    dump = volume.dump()
    dump.blocks[dump.free_blocks(0)[0], 0, :512] = list(noise(512))

    assert "tidied up" not in run("mkdir", dump.save(), "NEW").err
    assert noise(512) in Path("card.raw").read_bytes()
