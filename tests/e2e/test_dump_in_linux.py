"""`ssmfs dump` under Debian's own kernel in QEMU, through the real libusb and the real MTD layer.

Linux's drivers first mount a card through each emulated reader, which shows that the emulation suits them. The tests
of one process share one boot.
"""

import contextlib
import functools
import platform
import shutil
import tempfile
import threading
from pathlib import Path

import pytest
import readers
from guest import booted
from kit import SANITIZED, checked_outside, hashes, noise, run, sha256, thorough, write_tree
from nand import Dump
from readers import ALWAYS, DEVICE_IDS, RECORD, Alauda, Card, Sddr09, at, flips
from writing_readers import WritingAlauda, WritingSddr09

pytestmark = [thorough, pytest.mark.skipif(
    SANITIZED or platform.machine() != "x86_64" or not shutil.which("qemu-system-x86_64"),
    reason="needs QEMU, and a plain build for amd64")]

FILES = {"README.TXT": b"A card.\r\n", "DCIM/100DEMO/PICT0001.JPG": noise(700000), "DCIM/100DEMO/B.BIN": noise(33333)}
SIMULATED = (8, 32)  # the sizes of the cards for nandsim


@functools.cache
def card(megabytes):
    """Its blocks are shuffled, and two are bad. One of those is block 1, which ums-sddr09 never maps."""
    with tempfile.TemporaryDirectory() as folder:
        run("create", f"{folder}/card.raw", "--card", f"sm-{megabytes}m", "--from", write_tree(f"{folder}/in", FILES))
        logical = Dump.load(f"{folder}/card.raw").decode()
    dump = Dump.of(b"", megabytes)
    dump.blocks[[1, 77], :, 517] = 0
    for number in range(len(logical) // dump.block_bytes):
        data = logical[number * dump.block_bytes:][:dump.block_bytes]
        if data.strip(b"\xff"):
            dump.where[number] = dump.add_copy(number, data)
    return dump


@pytest.fixture(scope="module")
def linux(tmp_path_factory):
    folder = tmp_path_factory.mktemp("guest")
    files = {f"cards/{size}.raw": card(size).raw() for size in SIMULATED}
    with booted(folder, files | {f"files/{name}": data for name, data in FILES.items()}) as guest:
        yield guest
    shutil.rmtree(folder)


@pytest.fixture
def guest(linux):
    yield linux
    linux.run("umount /mnt; rm -f /tmp/*", status=None)
    unplug(linux)


def plug(guest, reader):
    """Returns when Linux has found the card's partition."""
    reader.suits_linux = True
    guest.port.plug(reader)
    wait_for_driver(guest, reader)


def unplug(guest):
    guest.port.unplug()
    guest.wait_until("! ls /sys/bus/usb/devices/ | grep -q ^1-1")


def wait_for_driver(guest, reader):
    driver = "ums-alauda" if isinstance(reader, Alauda) else "ums-sddr09"
    guest.wait_until(f"ls /sys/bus/usb/drivers/{driver}/1-1:1.0 /dev/sd?1 >/dev/null 2>&1")


def mount_and_compare(guest):
    listing = guest.run("mount -t vfat -o ro /dev/sd?1 /mnt && (cd /mnt && find * -type f -exec sha256sum {} +)")
    assert {line[66:].upper(): line[:64] for line in listing.splitlines()} == hashes(FILES)


def assert_exact(guest, raw):
    assert guest.run("ls") == "out.raw\n"
    assert guest.run("sha256sum out.raw")[:64] == sha256(raw)


def first_page(dump, logical):
    return dump.where[logical] * dump.pages


@pytest.mark.parametrize("family,megabytes,settings", [
    (Alauda, 16, {}),
    (Alauda, 32, {"slots": (Alauda.XD,)}),
    (Alauda, 8, {"addressing": readers.spaced(lambda block: block)}),
    (Sddr09, 32, {}),
    (Sddr09, 4, {}),
], ids=["alauda-16m", "alauda-xd-32m", "alauda-8m", "sddr09-32m", "sddr09-4m"])
def test_linux_mounts_the_card_and_ssmfs_dumps_it(guest, family, megabytes, settings):
    raw = card(megabytes).raw()
    reader = family(Card(raw))
    vars(reader).update(settings)
    plug(guest, reader)
    mount_and_compare(guest)
    listing = guest.run("ssmfs dump --list")
    assert listing.startswith("usb:1-1") and len(listing.splitlines()) == 1
    assert "mounted on /mnt" in guest.run("ssmfs dump out.raw", status=2)

    guest.run("umount /mnt")
    assert f"{megabytes} MB" in guest.run("ssmfs dump out.raw")
    assert_exact(guest, raw)

    wait_for_driver(guest, reader)
    mount_and_compare(guest)
    assert reader.violations == []


def test_a_mount_in_another_namespace_is_found(guest):
    plug(guest, Sddr09(Card(card(4).raw())))
    guest.run("unshare -m sh -c 'mount -t vfat -o ro /dev/sd?1 /mnt && touch /tmp/ready && exec sleep 600' &")
    guest.wait_until("[ -e ready ]")
    assert "is in use" in guest.run("ssmfs dump out.raw", status=2)
    guest.run("kill $!; wait")


def test_a_small_card_that_linux_cannot_address(guest):
    """If the Alauda counts in pages, Linux finds no partition. The dump is right either way."""
    reader = Alauda(Card(card(4).raw()))
    reader.suits_linux = True
    guest.port.plug(reader)
    guest.wait_until("ls /dev/sdb >/dev/null 2>&1")
    guest.run("ssmfs dump out.raw")
    assert_exact(guest, card(4).raw())


@pytest.mark.parametrize("family,megabytes", [(Alauda, 16), (Sddr09, 8)], ids=["alauda", "sddr09"])
def test_faults_of_every_kind(guest, family, megabytes):
    dump = card(megabytes)
    reader = family(Card(dump.raw()))
    plug(guest, reader)

    pages = sorted(first_page(dump, logical) + 3 for logical in range(10, 40))
    passing = [readers.stall, readers.no_reply, readers.short_reply, readers.late_reply(2), readers.blank,
               readers.garbage(), readers.from_page(first_page(dump, 5))]
    dead = pages[20]
    reader.faults = [*(at(page, effect) for page, effect in zip(pages[1::2], passing)),
                     flips(pages[16], [1, 900], [30, 1500], [700, 2000]), at(pages[18], readers.unplug),
                     at(dead, readers.stall, times=ALWAYS)]
    stopped = guest.run("ssmfs dump out.raw", status=2)
    assert "unplugged" in stopped and "keeps what was read" in stopped

    unplug(guest)
    plug(guest, family(Card(Dump.of(dump.decode()).raw())))
    assert "another card" in guest.run("ssmfs dump out.raw", status=2)

    unplug(guest)
    faults, reader.faults = reader.faults, []
    plug(guest, reader)
    reader.faults = faults
    assert "1 page unread" in guest.run("ssmfs dump out.raw", status=1)
    reader.faults = []
    assert guest.run("grep -e -$ out.raw.map").split() == [f"0x{dead * RECORD:08X}", f"0x{RECORD:08X}", "-"]

    wait_for_driver(guest, reader)
    guest.run("ssmfs dump out.raw")
    assert_exact(guest, dump.raw())
    assert reader.violations == []


def test_the_driver_gets_the_reader_back_after_an_error_and_a_signal(guest):
    dump = card(4)
    reader = Sddr09(Card(dump.raw()))
    plug(guest, reader)
    reader.faults = [at(200 * 16 + 1, readers.blank, lasting=40)]
    assert "stopped working" in guest.run("ssmfs dump out.raw", status=2)
    reader.faults = []
    wait_for_driver(guest, reader)

    reached = threading.Event()
    reader.faults = [at(400 * 16 + 1, lambda *read: (reached.set(), readers.no_reply(*read)), times=ALWAYS)]
    guest.run("ssmfs dump out.raw >/log 2>&1 &")
    assert reached.wait(300)
    guest.run("kill $!; wait $!", status=128 + 15)
    assert "interrupted" in guest.run("cat /log")

    reader.faults = []
    wait_for_driver(guest, reader)
    mount_and_compare(guest)
    guest.run("umount /mnt && ssmfs dump out.raw")
    assert_exact(guest, dump.raw())


def created(megabytes, *words, files=FILES):
    run("create", "new.raw", "--card", f"sm-{megabytes}m", "--from", write_tree("files", files), "--force", *words)
    return Card(bytearray(Path("new.raw").read_bytes()))


def test_the_sddr_09_mounts_a_new_card_only_if_it_avoids_block_1(guest):
    guest.port.plug(Sddr09(created(16)))
    guest.wait_until("head -c 512 /dev/sda >sector 2>/dev/null")
    assert guest.run("sha256sum sector")[:64] == sha256(bytes(512))

    unplug(guest)
    plug(guest, Sddr09(created(16, "--avoid-block-1")))
    mount_and_compare(guest)


def test_create_writes_a_4_mb_card_through_the_sddr_09(guest):
    reader = WritingSddr09(created(4, "--avoid-block-1", files={"OLD.BIN": noise(50000)}))
    plug(guest, reader)
    assert guest.run("cat /sys/block/sda/size") == "8160\n"
    guest.run("ssmfs create /dev/sda --card sm-4m --from /files --force")

    unplug(guest)
    plug(guest, reader)
    mount_and_compare(guest)
    Path("written.raw").write_bytes(reader.card.raw)
    run("check", "written.raw")
    assert checked_outside("written.raw") == FILES and reader.violations == []


def test_a_file_that_linux_adds_through_the_alauda_is_served_as_suspect(guest):
    """Were block 1 erased, the driver would move the FAT there, and then drop every write to it."""
    reader = WritingAlauda(created(16, "--bad-blocks", "1"))
    plug(guest, reader)
    guest.run("mount -t vfat /dev/sd?1 /mnt && cp /files/DCIM/100DEMO/B.BIN /mnt/NEW.BIN && umount /mnt")
    raw = bytes(reader.card.raw)
    assert "damaged" in guest.run("ssmfs dump out.raw", status=1)
    assert_exact(guest, raw)

    Path("written.raw").write_bytes(raw)
    done = run("cat", "written.raw", "NEW.BIN", status=1)
    assert done.stdout == FILES["DCIM/100DEMO/B.BIN"] and "suspect" in done.err
    assert "ums-alauda" in run("check", "written.raw", status=1).out
    assert run("cat", "written.raw", "README.TXT").stdout == FILES["README.TXT"]


@contextlib.contextmanager
def nandsim(guest, megabytes):
    guest.run(f"modprobe nandsim id_bytes=0x98,{DEVICE_IDS[megabytes]} && modprobe mtdblock")
    try:
        yield
    finally:
        guest.run("umount /mnt; rmmod mtdblock nandsim")


@pytest.mark.parametrize("megabytes", SIMULATED)
def test_a_card_in_nandsim(guest, megabytes):
    """The kernel's own ECC lies elsewhere in the spare, so a read that was not raw would change the data."""
    with nandsim(guest, megabytes):
        guest.run(f"/sbin/nandwrite --quiet --noecc --oob --noskipbad /dev/mtd0 /cards/{megabytes}.raw")
        assert guest.run("ssmfs dump --list").startswith("/dev/mtd0")
        assert f"{megabytes} MB card" in guest.run("ssmfs dump out.raw")
        assert_exact(guest, card(megabytes).raw())


def test_a_file_system_directly_on_an_mtd_device_is_found(guest):
    with nandsim(guest, 16):
        guest.run("modprobe jffs2 && mount -t jffs2 -o ro mtd0 /mnt")
        assert "mounted on /mnt" in guest.run("ssmfs dump out.raw", status=2)
