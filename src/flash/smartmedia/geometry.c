#include "flash/smartmedia/geometry.h"

#include "base/memory.h"

/* Searches take the first match, so flash comes before ROMs, and each kind ascends in size. */
static const struct geometry geometries[] = {
    {.megabytes = 1, .block_sectors = 8, .blocks = 256, .device_id = 0x6E},
    {.megabytes = 2, .block_sectors = 8, .blocks = 512, .device_id = 0xEA},
    {.megabytes = 4, .block_sectors = 16, .blocks = 512, .device_id = 0xE3},
    {.megabytes = 8, .block_sectors = 16, .blocks = 1024, .device_id = 0xE6},
    {.megabytes = 16, .block_sectors = 32, .blocks = 1024, .device_id = 0x73},
    {.megabytes = 32, .block_sectors = 32, .blocks = 2048, .device_id = 0x75},
    {.megabytes = 64, .block_sectors = 32, .blocks = 4096, .device_id = 0x76},
    {.megabytes = 128, .block_sectors = 32, .blocks = 8192, .device_id = 0x79},
    {.megabytes = 256, .block_sectors = 32, .blocks = 16384, .device_id = 0x71},
    {.megabytes = 512, .block_sectors = 32, .blocks = 32768, .device_id = 0xDC},
    {.megabytes = 1024, .block_sectors = 32, .blocks = 65536, .device_id = 0xD3},
    {.megabytes = 2048, .block_sectors = 32, .blocks = 131072, .device_id = 0xD5},
    {.megabytes = 2, .block_sectors = 16, .blocks = 256, .device_id = 0x5D, .is_rom = true},
    {.megabytes = 4, .block_sectors = 16, .blocks = 512, .device_id = 0xD5, .is_rom = true},
    {.megabytes = 8, .block_sectors = 16, .blocks = 1024, .device_id = 0xD6, .is_rom = true},
};

const struct geometry *geometry_flash(uint32_t megabytes)
{
    for (size_t i = 0; i < COUNT_OF(geometries); i++)
        if (geometries[i].megabytes == megabytes)
            return &geometries[i];
    return NULL;
}

const struct geometry *geometry_holding(uint32_t block_sectors, uint64_t sectors, bool is_rom)
{
    for (size_t i = 0; i < COUNT_OF(geometries); i++)
        if (geometries[i].block_sectors == block_sectors && geometries[i].is_rom == is_rom &&
            geometry_physical_sectors(&geometries[i]) >= sectors)
            return &geometries[i];
    return NULL;
}

const struct geometry *geometry_of_device(uint8_t device_id)
{
    /* Some sizes were made with more than one ID. */
    switch (device_id) {
    case 0xE8:
    case 0xEC:
        return geometry_flash(1);
    case 0x64:
        return geometry_flash(2);
    case 0xE5:
    case 0x6B:
        return geometry_flash(4);
    default:
        break;
    }

    for (size_t i = 0; i < COUNT_OF(geometries); i++)
        if (geometries[i].device_id == device_id && !geometries[i].is_rom)
            return &geometries[i];
    return NULL;
}
