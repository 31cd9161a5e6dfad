#include "flash/smartmedia/geometry.h"

#include "base/memory.h"

static const struct geometry geometries[] = {
    {1, 8, 256, 0x6E, false},      {2, 8, 512, 0xEA, false},       {4, 16, 512, 0xE3, false},
    {8, 16, 1024, 0xE6, false},    {16, 32, 1024, 0x73, false},    {32, 32, 2048, 0x75, false},
    {64, 32, 4096, 0x76, false},   {128, 32, 8192, 0x79, false},   {256, 32, 16384, 0x71, false},
    {512, 32, 32768, 0xDC, false}, {1024, 32, 65536, 0xD3, false}, {2048, 32, 131072, 0xD5, false},
    {2, 16, 256, 0x5D, true},      {4, 16, 512, 0xD5, true},       {8, 16, 1024, 0xD6, true},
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
    static const uint8_t other_ids[][2] = {{0xE8, 1}, {0xEC, 1}, {0x64, 2}, {0xE5, 4}, {0x6B, 4}};
    for (size_t i = 0; i < COUNT_OF(other_ids); i++)
        if (other_ids[i][0] == device_id)
            return geometry_flash(other_ids[i][1]);
    for (size_t i = 0; i < COUNT_OF(geometries); i++)
        if (geometries[i].device_id == device_id && !geometries[i].is_rom)
            return &geometries[i];
    return NULL;
}
