"""What keeps a plain card from passing for a dump must not turn away a real, damaged one."""

import pytest
from kit import Volume, extracted, hashes, noise, run_json, tool
from test_mappings import FILES, expected_of_ftl, levelled, linear_flash, saved

ERASE_BLOCK = 65536


def two_firmwares():
    """Equal copies, as for updates over the air. One sector starts with -8, and so does a FAT."""
    return 2 * (noise(4096) + b"\xf8\xff\xff\xff" + noise(ERASE_BLOCK - 4100))


def test_firmware_before_an_ftl_is_no_plain_volume():
    assert hashes(extracted(saved(two_firmwares() + linear_flash()))) == expected_of_ftl()


def test_firmware_before_wear_levelling_is_no_plain_volume():
    tool("mkfs.fat", "-C", "-S", 4096, "part.img", 1000)
    volume = Volume("part.img").put(FILES).path.read_bytes()
    assert extracted(saved(two_firmwares() + levelled(volume, 2, 3, 40))) == FILES


def test_a_header_in_the_firmware_does_not_hide_the_ftl_behind_it():
    firmware = noise(700) + linear_flash()[:52] + noise(3 * ERASE_BLOCK - 752)
    assert hashes(extracted(saved(firmware + linear_flash()))) == expected_of_ftl()


@pytest.mark.parametrize("first", [2, 12])
def test_the_fats_in_an_ftl_s_damaged_first_erase_block_are_its_own(first):
    dump = linear_flash()
    dump = dump[first * ERASE_BLOCK:] + dump[:first * ERASE_BLOCK]
    dump[:1024] = bytes(1024)
    assert run_json("info", saved(dump + b"\xff" * (1 << 20)), status=1)["container"] == "ftl"


@pytest.mark.parametrize("damage", ["only first spares", "no ECC and every other spare zeroed"])
def test_a_dump_without_its_cis_and_with_few_spares(damage):
    dump = Volume.make(12).put(FILES).dump()
    dump.blocks[0] = 0xFF
    for block in dump.where.values():
        if damage == "only first spares":
            dump.blocks[block, 1:, 512:] = 0xFF
        else:
            dump.blocks[block, :, [520, 521, 522, 525, 526, 527]] = 0xFF
            dump.blocks[block, 1::2, 512:] = 0
    assert run_json("info", dump.save(), status=1)["container"] == "raw"
