"""`ssmfs dump`, through emulated readers and without the kernel. test_dump_in_linux.py has the real one."""

import fcntl
import functools
import os
import random
import resource
import signal
from pathlib import Path

import numpy as np
import pytest
import readers
from emulated_host import Host
from kit import THOROUGH, Volume, extracted, noise, run, thorough, tool
from nand import CIS, Dump, seal
from readers import ALWAYS, RECORD, Alauda, Card, Sddr09, at, flips

STAND_IN = b"\xff" * 516 + b"\0" + b"\xff" * 11

# On the card of `chip`: the first page of a written block, a page within that block, and one of an erased block.
BLOCK, PAGE, ERASED_PAGE = 200 * 16, 200 * 16 + 5, 300 * 16 + 5


def thinned(cases, step=2):
    """Leaves all but every STEP-th case to the thorough tests."""
    return [pytest.param(case, marks=[thorough] if index % step else []) for index, case in enumerate(cases)]


@functools.cache
def chip(megabytes=4, seed=0):
    """A dump with noise in some forty blocks, among them 200 to 203, and with 300 to 303 erased."""
    dump = Dump(megabytes)
    dump.blocks[0, 0] = seal(2 * CIS, bytes(2))
    dump.blocks[7, :, 517] = 0
    others = [block for block in range(8, len(dump.blocks)) if block // 4 not in (50, 75)]
    for logical, block in enumerate([200, 201, 202, 203, *random.Random(1).sample(others, 36)]):
        data = noise(dump.block_bytes, (seed, logical))
        dump.add_copy(logical + 30 + block // 1024 * 1000, data, block=block)
    return dump.raw()


def host_with(*faults, family=Sddr09, raw=None, **options):
    return Host(family(Card(raw or chip()), *faults, **options))


def changed(raw, page, *bits):
    result = bytearray(raw)
    for bit in bits:
        result[page * RECORD + bit // 8] ^= 1 << bit % 8
    return bytes(result)


def differing_pages(raw, path="out.raw"):
    found = Path(path).read_bytes()
    differs = np.frombuffer(found, np.uint64) != np.frombuffer(raw, np.uint64)
    return np.flatnonzero(differs.reshape(-1, RECORD // 8).any(axis=1)).tolist()


def page_of_dump(page):
    return Path("out.raw").read_bytes()[page * RECORD:][:RECORD]


def unread_pages():
    ranges = [line.split() for line in Path("out.raw.map").read_text().splitlines() if line.endswith("-")]
    return [start // RECORD for first, size, _ in ranges
            for start in range(int(first, 16), int(first, 16) + int(size, 16), RECORD)]


def assert_exact(raw=None):
    assert differing_pages(raw or chip()) == []
    assert not os.path.exists("out.raw.map")


def assert_partial(raw=None):
    """Every page is either right, or a stand-in that the mapfile lists. Gives those."""
    unread = unread_pages()
    assert differing_pages(raw or chip()) == unread
    assert page_of_dump(unread[0]) == page_of_dump(unread[-1]) == STAND_IN
    return unread


# Finding the reader

def test_the_list_names_each_reader_once_and_touches_none():
    host = host_with(family=Alauda)
    host.add_mtd(chip())
    host.add_disk("sda", "8:0", removable=0)
    host.add_disk("sdc", "8:32")
    host.add_disk("sdd", "8:48", sectors=0)
    assert [line.split(None, 1) for line in host.dump("--list").out.splitlines()] == [
        ["usb:1-4", "Olympus MAUSB-10: raw pages"],
        ["/dev/mtd0", "SmartMedia 3,3V: raw pages"],
        ["/dev/sdc", "Generic Card Reader: sectors only, 15.6 MB"],
        ["ddrescue", "-d -r3 /dev/sdc card.img card.img.map"],
        ["/dev/sdd", "Generic Card Reader: sectors only, no card"]]
    assert "--from" in host.dump("out.raw", status=2).err
    assert "--list" in host.dump("out.raw", "--from", "/dev/sda", status=2).err
    assert host.detachings == 0 and not os.path.exists("out.raw")

    assert "MAUSB-10" in host.dump("out.raw", "--from", "/dev/sdb").out
    assert_exact()


def test_an_ordinary_reader_gets_the_command_for_ddrescue():
    host = Host()
    assert "No card reader" in host.dump("--list").out
    assert "no card reader" in host.dump("out.raw", status=2).err
    assert "usage" in host.dump(status=2).err

    host.add_disk("sdc", "8:32")
    command = host.dump("--", "-Ann's $card", status=2).out.splitlines()[-1]
    words = tool("sh", "-c", f"printf '%s\\n' {command}").out.splitlines()
    assert words == ["ddrescue", "-d", "-r3", "/dev/sdc", "./-Ann's $card", "./-Ann's $card.map"]
    assert os.listdir() == ["host"]

    Path("old.img").touch()
    assert "would write into it" in host.dump("old.img", status=2).err


def test_the_help_says_what_is_untried():
    assert "has not met a physical reader" in " ".join(run("dump", "--help").out.split())


# Sound cards

@pytest.mark.parametrize("family", thinned([Sddr09, Alauda]))
def test_a_dump_is_the_card_byte_for_byte(family):
    files = {"A.BIN": noise(70000)}
    raw = Volume.make(12).put(files).dump().raw()
    host = host_with(family=family, raw=raw)
    assert "4 MB SmartMedia card by Toshiba (ID 98 E3 A5 BA)" in host.dump("out.raw").out
    assert_exact(raw)
    assert extracted("out.raw") == files
    assert host.detachings == 1 and host.reader.pages_read < 1.3 * 8192


@pytest.mark.parametrize("megabytes", thinned([16, 64]))
def test_an_xd_card(megabytes):
    host = host_with(family=Alauda, raw=chip(megabytes))
    host.reader.slots = (Alauda.XD,)
    assert f"{megabytes} MB xD card" in host.dump("out.raw").out
    assert_exact(chip(megabytes))


def test_a_reader_that_must_be_woken_and_has_an_old_reply_waiting():
    reader = Sddr09(Card(chip()))
    reader.ids, reader.wake_requests, reader.replies = (0x04E6, 0x0005), (0x01, 0x08), [bytes(576)]
    Host(reader).dump("out.raw")
    assert_exact()


def test_a_mask_rom_is_read_twice_for_want_of_an_ecc():
    raw = b"".join(noise(512, page) + b"\xff" * 16 for page in range(640)).ljust(8192 * RECORD, b"\xff")
    reader = Alauda(Card(raw, device_id=0xD5), flips(37, [9], [], []), at(100, readers.garbage()))
    assert "4 MB SmartMedia mask ROM" in Host(reader).dump("out.raw").out
    assert_exact(raw)


@pytest.mark.parametrize("codes", thinned(["absent", "swapped"]))
def test_an_unusual_ecc_is_no_damage(codes):
    Path("card.raw").write_bytes(chip())
    dump = Dump.load("card.raw")
    if codes == "swapped":
        dump.blocks[:, :, [520, 521, 525, 526]] = dump.blocks[:, :, [521, 520, 526, 525]]
    else:
        dump.blocks[1:, :, [520, 521, 522, 525, 526, 527]] = 0xFF
    host_with(flips(PAGE, [1, 2], [], []), raw=dump.raw()).dump("out.raw")
    assert_exact(dump.raw())


def test_an_mtd_device():
    host = Host()
    host.add_mtd(chip(), failing={PAGE})
    host.add_disk("smblka", "253:0", "sys/devices/mtd/mtd0")
    assert "sm_ftl" in host.dump("out.raw", status=1).err
    assert assert_partial() == [PAGE]

    host.add_mtd(chip())
    host.dump("out.raw", "--from", "/dev/mtd0")
    assert_exact()

    for wrong in ({"size": 3 << 20}, {"erasesize": 4096}, {"offset": 4 << 20}):
        host.add_mtd(chip(), **wrong)
        host.dump("other.raw", status=2)
    assert not os.path.exists("other.raw")


# Refusals

@pytest.mark.parametrize("number", ["8:16", "8:17"])
def test_a_mounted_card_is_refused(number):
    host = host_with()
    host.mount(number)
    assert "mounted on /media/card" in host.dump("out.raw", status=2).err
    assert host.detachings == 0 and not os.path.exists("out.raw")


def test_an_mtd_device_with_a_file_system_of_its_own_is_refused():
    host = Host()
    host.add_mtd(chip())
    host.add("sys/devices/ubi/ubi0", "sys/class/ubi", mtd_num=0)
    assert "in use as ubi0" in host.dump("out.raw", status=2).err
    host.mount("31:0")
    assert "mounted on" in host.dump("out.raw", status=2).err


@pytest.mark.parametrize("family,settings,message", [
    (Alauda, {"card": None}, "no card"),
    (Sddr09, {"card": None}, "no card"),
    (Alauda, {"slots": (0, 1)}, "two cards"),
    (Alauda, {"is_lid_shut": False}, "lid is open"),
    (Alauda, {"endpoints": (0x01, 0x82)}, "endpoints"),
    (Alauda, {"card": Card(b"", 2)}, "pages of 256 bytes"),
    (Sddr09, {"card": Card(b"", 16, device_id=0x57)}, "98 57"),
    (Sddr09, {"faults": [readers.short_reply]}, "gives no page"),
    (Alauda, {"faults": [readers.no_reply]}, "no reply"),
])
def test_what_cannot_be_read_is_refused_with_its_cause(family, settings, message):
    reader = family(Card(chip()))
    vars(reader).update(settings)
    assert message in Host(reader).dump("out.raw", status=2).err
    assert os.listdir() == ["host"]


def test_a_reader_that_is_not_ours_to_take():
    host = host_with()
    host.is_permitted = False
    assert "sudo" in host.dump("out.raw", status=2).err
    host.is_permitted, host.owner = True, "another program"
    assert "another program" in host.dump("out.raw", status=2).err

    host.owner = None
    host.dump("out.raw")
    assert_exact()


# Addressing

ADDRESSINGS = {
    "packed": lambda card, address: address,
    "packed, with nothing beyond": lambda card, address: address if address < card.pages else None,
    "spaced, with gaps that repeat": readers.spaced(lambda block: block),
    "spaced, with gaps that run on": readers.spaced(lambda block: block + 1),
    "spaced, with empty gaps": readers.spaced(lambda block: None),
}


@pytest.mark.parametrize("name", thinned(ADDRESSINGS))
def test_the_addressing_of_a_small_card_is_settled_by_its_content(name):
    host_with(family=Alauda, addressing=ADDRESSINGS[name]).dump("out.raw")
    assert_exact()


@pytest.mark.parametrize("name", thinned(ADDRESSINGS, 4))
def test_a_nearly_empty_card_is_read_right_or_refused(name):
    for seed in range(60 if THOROUGH else 1):
        rng = random.Random(f"{name} {seed}")
        dump = Dump(rng.choice([4, 8]) if seed else 4)
        dump.blocks[0, 0] = seal(2 * CIS, bytes(2))
        for block in rng.sample(range(1, rng.choice([seed % 14 + 2, 512])), seed % 14):
            logical = rng.randrange(seed % 14)
            dump.add_copy(logical, noise(8192, logical), block=block)

        host = host_with(readers.noise(0.01, seed), family=Alauda, raw=dump.raw(), addressing=ADDRESSINGS[name])
        done = host.dump("out.raw", status=(0, 1, 2))
        if done.returncode == 2:
            assert os.listdir() == ["host"]
        else:
            assert_exact(dump.raw())
            os.unlink("out.raw")


def test_rivals_side_by_side_do_not_pass_for_spaced_blocks():
    dump = Dump(4)
    dump.blocks[0, 0] = seal(2 * CIS, bytes(2))
    for block in range(1, 7):
        dump.add_copy((block + 1) // 2, noise(8192, (block + 1) // 2), block=block)
    host = host_with(family=Alauda, raw=dump.raw(), addressing=ADDRESSINGS["packed, with nothing beyond"])
    assert "either of two ways" in host.dump("out.raw", status=2).err


@pytest.mark.parametrize("bit", thinned([8, 0]))
def test_a_reader_that_ignores_a_bit_of_the_address_is_refused(bit):
    host = host_with(addressing=lambda card, address: address & ~(16 << bit))
    assert f"blocks that lie {1 << bit} apart read alike" in host.dump("out.raw", status=2).err
    assert os.listdir() == ["host"]


@thorough
def test_a_card_beyond_what_the_reader_is_known_to_reach():
    wrapping = Sddr09(Card(chip(32), 256), addressing=lambda card, address: address % (card.pages // 2))
    assert "read alike" in Host(wrapping).dump("out.raw", status=2).err
    assert "upper half" in Host(Sddr09(Card(chip(32), 256))).dump("out.raw", status=2).err

    raw = chip(32).ljust(256 * 1024 * RECORD, b"\xff") + chip(32, seed=1)[32 * RECORD:]
    Host(Sddr09(Card(raw, 256))).dump("out.raw")
    assert_exact(raw.ljust(256 * 2048 * RECORD, b"\xff"))


def test_a_card_that_reads_as_erased_is_not_passed_off_as_good():
    assert "No block has an address" in host_with(readers.blank).dump("out.raw", status=1).out


# Reading again

PASSING_FAULTS = {
    "two wrong bits in every read": lambda: flips(PAGE, [1, 900], [30, 1500], [700, 2000], [5, 6]),
    "one wrong bit": lambda: flips(PAGE, [77], [], []),
    "a wrong address field": lambda: flips(PAGE, [8 * 519], [], []),
    "a false mark": lambda: flips(PAGE, [8 * 517, 8 * 517 + 1], [], []),
    "noise in an erased page": lambda: flips(ERASED_PAGE, [1, 900], [], []),
    "garbage": lambda: at(PAGE, readers.garbage()),
    "garbage for an erased block": lambda: at(ERASED_PAGE, readers.garbage(), times=2),
    "a dropped block": lambda: at(PAGE, readers.blank),
    "a long loss of contact": lambda: at(PAGE, readers.blank, lasting=11),
    "another block": lambda: at(PAGE, readers.from_page(BLOCK + 16)),
    "a stall": lambda: at(PAGE, readers.stall, times=2),
    "no reply": lambda: at(PAGE, readers.no_reply),
    "a short reply": lambda: at(PAGE, readers.short_reply),
    "a late reply": lambda: at(PAGE, readers.late_reply(2)),
    "a very late reply": lambda: at(PAGE, readers.late_reply(4)),
}


@pytest.mark.parametrize("name", thinned(PASSING_FAULTS))
def test_a_passing_fault_leaves_no_trace(name):
    host_with(PASSING_FAULTS[name](), family=Alauda if "reply" in name else Sddr09).dump("out.raw")
    assert_exact()


def test_damage_on_the_card_is_kept_as_it_is():
    raw = changed(changed(chip(), PAGE, 1, 900), PAGE + 16, 5)
    reads = []
    host = host_with(at(PAGE, lambda reader, read: reads.append(read), times=ALWAYS), raw=raw)
    assert "1 sector damaged" in host.dump("out.raw", "--reads", 4, status=1).out
    assert_exact(raw)
    assert len(reads) == 4


def test_a_weak_page_is_read_until_its_ecc_holds():
    done = host_with(flips(PAGE, *[[1, 900]] * 5, [])).dump("out.raw")
    assert "1 page combined" in done.out
    assert_exact()


def test_the_reads_are_combined_as_merge_combines_them():
    rounds = [[1, 900, 40, 41], [1, 900, 50, 52]]
    host_with(flips(PAGE, *rounds)).dump("out.raw", "--reads", 2, status=1)
    for number, bits in enumerate(rounds):
        Path(f"{number}.raw").write_bytes(changed(chip(), PAGE, *bits))
    run("merge", "merged.raw", "0.raw", "1.raw", status=1)
    assert differing_pages(chip()) == [PAGE] and page_of_dump(PAGE)[516] == 0
    assert page_of_dump(PAGE) == Path("merged.raw").read_bytes()[PAGE * RECORD:][:RECORD]


def test_a_third_wrong_bit_does_not_pass_for_a_correction():
    host = host_with(flips(PAGE, [], [], [33], [], [], [], []), raw=changed(chip(), PAGE, 1, 900))
    assert "1 page left in doubt" in host.dump("out.raw", status=1).out
    assert page_of_dump(PAGE)[512:517] != b"\xff" * 5


def test_a_block_that_shows_only_once_is_marked():
    done = host_with(at(ERASED_PAGE, readers.from_page(BLOCK))).dump("out.raw", status=1)
    assert "16 pages left in doubt" in done.out and page_of_dump(ERASED_PAGE)[512:514] == b"\x5a\x5a"


def test_a_block_that_gives_only_noise_stays_unread():
    host_with(at(PAGE, readers.garbage(), times=ALWAYS)).dump("out.raw", status=1)
    assert assert_partial() == list(range(BLOCK, BLOCK + 16))


@pytest.mark.parametrize("family", thinned([Alauda, Sddr09]))
def test_a_page_that_never_comes_is_listed_and_tried_again(family):
    volume = Volume.make(12).put({"A.BIN": noise(70000)})
    dump, sector = volume.dump(), volume.sectors("A.BIN")[21]
    page = 16 * dump.where[sector // 16] + sector % 16
    host = host_with(at(page, readers.stall, times=ALWAYS), family=family, raw=dump.raw())
    assert "1 page unread" in host.dump("out.raw", status=1).out
    assert assert_partial(dump.raw()) == [page]
    assert "/A.BIN: bytes 10752-11263: unreadable" in run("check", "out.raw", status=1).out
    assert "/A.BIN: bytes 10752-11263: unreadable" in run("check", "out.raw", "--mapfile", "none", status=1).out
    tool("ddrescuelog", "--show-status", "out.raw.map")

    host.reader.faults = []
    assert "lacks 1 page." in host.dump("out.raw").out
    assert_exact(dump.raw())


@thorough
@pytest.mark.parametrize("family", [Alauda, Sddr09])
@pytest.mark.parametrize("seed", range(40))
def test_a_mixture_of_faults_never_gives_a_wrong_page_unmarked(family, seed):
    rng = random.Random(seed)
    effects = [readers.stall, readers.no_reply, readers.short_reply, readers.blank, readers.garbage(seed),
               readers.unplug, *map(readers.late_reply, range(1, 7))]
    faults = [at(rng.randrange(8192), rng.choice(effects), lasting=rng.choice([1, 1, 2, 5, 30])) for _ in range(12)]
    host = host_with(readers.noise(0.02, seed), *faults, family=family)
    for _ in range(100):
        done = host.dump("out.raw", status=(0, 1, 2))
        if os.path.exists("out.raw.map"):
            unread = set(unread_pages())
        elif os.path.exists("out.raw"):
            unread = set()
        else:
            continue
        for page in set(differing_pages(chip())) - unread:
            assert done.returncode and page_of_dump(page)[512:517] != b"\xff" * 5, page
        if not unread:
            return
    pytest.fail(done.err)


# Stopping and resuming

def stopped_host(effect=readers.unplug, status=2):
    host = host_with(at(PAGE, effect))
    host.dump("out.raw", status=status)
    return host


def wedge(reader, read):
    reader.silences = ALWAYS


@pytest.mark.parametrize("family,effect,message", [
    (Sddr09, readers.unplug, "unplugged"),
    (Alauda, wedge, "stopped working: no reply"),
    (Alauda, readers.change_card(None), "taken out"),
    (Sddr09, readers.change_card(None), "taken out"),
    (Sddr09, readers.change_card(Card(chip(seed=1))), "lost contact or was changed"),
])
def test_a_stop_keeps_what_was_read_and_the_same_command_resumes(family, effect, message):
    host = host_with(at(PAGE, effect), family=family)
    done = host.dump("out.raw", status=2)
    assert message in done.err and "keeps what was read" in done.err
    assert assert_partial() == list(range(192 * 16, 8192))

    host.reader = Sddr09(Card(chip())) if family is Sddr09 else Alauda(Card(chip()))
    assert "Resuming" in host.dump("out.raw").out
    assert_exact()
    assert host.reader.pages_read < 8192


@pytest.mark.parametrize("number", thinned([signal.SIGINT, signal.SIGTERM, signal.SIGHUP, signal.SIGQUIT], 3))
def test_a_signal_hands_the_reader_back(number):
    host = host_with()
    host.reader.faults = [at(PAGE, host.signal(number))]
    host.dump("out.raw", status=-signal.SIGTERM if number == signal.SIGQUIT else -number,
              preexec_fn=lambda: signal.signal(number, signal.SIG_DFL))
    assert assert_partial()[0] == 192 * 16


@thorough
def test_a_closed_pipe_does_not_keep_the_reader():
    unread, written = os.pipe()
    os.close(unread)
    host_with().dump("out.raw", status=2, stdout=written)
    os.close(written)
    assert_exact()


def test_a_killed_run_is_resumed_even_after_another_stop():
    host = host_with()
    host.reader.faults = [at(400 * 16 + 1, host.signal(signal.SIGKILL)), at(450 * 16 + 1, readers.unplug)]
    host.dump("out.raw", status=-signal.SIGKILL)
    assert set(differing_pages(chip())) <= set(unread_pages()) and unread_pages()[0] > 0

    host.reader.faults.append(at(unread_pages()[1], readers.unplug))
    assert "unplugged" in host.dump("out.raw", status=2).err
    assert "unplugged" in host.dump("out.raw", status=2).err
    host.dump("out.raw")
    assert_exact()


def test_blocks_that_stop_the_reader_do_not_keep_the_rest_from_being_read():
    host = host_with(at(PAGE, readers.unplug, times=ALWAYS), at(ERASED_PAGE, readers.unplug, times=ALWAYS))
    for _ in range(4):
        host.dump("out.raw", status=2)
    assert {page // 16 for page in assert_partial()} == {200, 300}


def test_a_full_disk_leaves_nothing():
    done = host_with().dump("out.raw", status=2, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE,
                                                                                       (1 << 20, 1 << 20)))
    assert "out.raw: cannot write" in done.err and os.listdir() == ["host"]


@thorough
@pytest.mark.parametrize("resumes", [False, True])
@pytest.mark.parametrize("kind", ["memory", "read", "write", "sync", "close"])
def test_any_failure_of_the_host_leaves_a_dump_that_can_be_finished(kind, resumes, monkeypatch):
    number = 1
    while True:
        tool("rm", "-f", "out.raw", "out.raw.map")
        host = stopped_host() if resumes else host_with()
        with monkeypatch.context() as patch:
            patch.setenv("SSMFS_FAULT", f"{kind}:{number}")
            done = host.dump("out.raw", status=(0, 2))
        if done.returncode:
            host.dump("out.raw")
        assert_exact()
        assert sorted(os.listdir()) == ["host", "out.raw"]
        if "fault injected" not in done.err:
            break
        number += 1 + number // 8


def with_page_rewritten():
    """The card after a device has rewritten one page of a block in place."""
    raw = bytearray(chip())
    page = next(page for page in range(8 * 16, 8192, 16) if raw[page * RECORD + 518] != 0xFF) + 9
    old = raw[page * RECORD:][:RECORD]
    raw[page * RECORD:(page + 1) * RECORD] = seal(bytes([old[0] ^ 1]) + old[1:512], old[518:520]).tobytes()
    return bytes(raw)


@pytest.mark.parametrize("other", [lambda: chip(seed=1), lambda: chip(8), with_page_rewritten],
                         ids=["another card", "another size", "written since"])
def test_only_the_same_card_is_resumed(other):
    host = stopped_host()
    before = Path("out.raw").read_bytes(), Path("out.raw.map").read_bytes()
    host.reader.card = Card(other())
    for words in ([], ["--force"]):
        assert "cannot resume out.raw" in host.dump("out.raw", *words, status=2).err
    assert before == (Path("out.raw").read_bytes(), Path("out.raw.map").read_bytes())


def test_cards_in_a_format_of_their_own_are_told_apart_too():
    def foreign(seed):
        return Card(b"".join(noise(512, (seed, page)) + b"\xff" * 16 for page in range(64)), 4)

    host = Host(Sddr09(foreign(1), at(PAGE, readers.unplug)))
    host.dump("out.raw", status=2)
    host.reader.card = foreign(2)
    assert "cannot resume" in host.dump("out.raw", status=2).err
    host.reader.card = foreign(1)
    assert "No block has an address" in host.dump("out.raw", status=1).out
    assert_exact(foreign(1).raw.ljust(8192 * RECORD, b"\xff"))


def test_noise_does_not_make_it_another_card():
    host = stopped_host()
    host.reader.faults = [readers.noise(0.05), at(16 * 100, readers.garbage())]
    host.dump("out.raw", "--force")
    assert_exact()


# Other people's files

@pytest.mark.parametrize("name", thinned(["out.raw", "out.raw.card", "out.raw.map"]))
def test_a_file_that_is_in_the_way_is_replaced_only_by_force(name):
    host = host_with()
    Path(name).write_bytes(b"precious")
    assert "exists already" in host.dump("out.raw", status=2).err
    assert Path(name).read_bytes() == b"precious" and host.detachings == 0

    host.dump("out.raw", "--force")
    assert_exact()
    assert sorted(os.listdir()) == ["host", "out.raw"]


def test_a_file_that_took_the_place_of_an_unfinished_dump_is_left_alone():
    host = stopped_host()
    unfinished, mapfile = Path("out.raw").read_bytes(), Path("out.raw.map").read_text()
    by_ddrescue = mapfile[mapfile.index("# Mapfile"):]
    for content, text in ((chip(), mapfile), (b"precious", mapfile), (unfinished, mapfile[:-9]),
                          (unfinished, by_ddrescue)):
        Path("out.raw").write_bytes(content)
        Path("out.raw.map").write_text(text)
        host.dump("out.raw", status=2)
        assert Path("out.raw").read_bytes() == content and Path("out.raw.map").read_text() == text

    Path("out.raw.map").write_text(mapfile)
    os.rename("out.raw", "elsewhere")
    os.symlink("elsewhere", "out.raw")
    host.dump("out.raw", status=2)
    assert Path("elsewhere").read_bytes() == unfinished


@thorough
def test_a_neighbours_mapfile_is_not_taken_for_that_of_the_dump():
    Path("out.map").write_text(f"# Mapfile.\n0 +\n0 {len(chip())} -\n")
    host_with().dump("out.raw")
    assert unread_pages() == differing_pages(chip()) == []


@thorough
def test_files_that_others_have_open_are_waited_for_and_refused():
    host = stopped_host()
    for path in ("out.raw", "host/dev/sdb1"):
        with open(path) as file:
            fcntl.flock(file, fcntl.LOCK_SH)
            assert "in use" in host.dump("out.raw", status=2).err
    assert host.detachings == 1
