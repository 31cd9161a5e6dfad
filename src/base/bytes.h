/* Numbers in a given byte order, runs of equal bytes, and bitmaps.
 *
 * What lies on a card is never cast to a struct. It is read and written through these functions,
 * which work at any alignment and on a host of either byte order. In their names, "le" is
 * little-endian, "be" is big-endian, and the number is the width in bits. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

enum { SECTOR_SIZE = 512 };

static inline uint16_t get_le16(const uint8_t *at)
{
    return (uint16_t)(at[0] | at[1] << 8);
}

static inline uint32_t get_le32(const uint8_t *at)
{
    return get_le16(at) | (uint32_t)get_le16(at + 2) << 16;
}

static inline uint64_t get_le64(const uint8_t *at)
{
    return get_le32(at) | (uint64_t)get_le32(at + 4) << 32;
}

static inline uint16_t get_be16(const uint8_t *at)
{
    return (uint16_t)(at[0] << 8 | at[1]);
}

static inline uint32_t get_be32(const uint8_t *at)
{
    return (uint32_t)get_be16(at) << 16 | get_be16(at + 2);
}

static inline uint64_t get_be64(const uint8_t *at)
{
    return (uint64_t)get_be32(at) << 32 | get_be32(at + 4);
}

static inline void put_le16(uint8_t *at, uint32_t value)
{
    at[0] = (uint8_t)value;
    at[1] = (uint8_t)(value >> 8);
}

static inline void put_le32(uint8_t *at, uint32_t value)
{
    put_le16(at, value);
    put_le16(at + 2, value >> 16);
}

static inline void put_le64(uint8_t *at, uint64_t value)
{
    put_le32(at, (uint32_t)value);
    put_le32(at + 4, (uint32_t)(value >> 32));
}

static inline void put_be16(uint8_t *at, uint32_t value)
{
    at[0] = (uint8_t)(value >> 8);
    at[1] = (uint8_t)value;
}

static inline unsigned count_ones(uint32_t value)
{
    return (unsigned)__builtin_popcount(value);
}

static inline bool is_power_of_two(uint64_t value)
{
    return value && !(value & (value - 1));
}

/* Whether every byte is VALUE. It is, if the first is and each equals the next. */
static inline bool is_filled(const void *data, size_t size, uint8_t value)
{
    const uint8_t *bytes = data;
    return size == 0 || (bytes[0] == value && memcmp(bytes, bytes + 1, size - 1) == 0);
}

/* Whether the bytes are all 00 or all FF, which is what formatting, padding and erasing leave. */
static inline bool is_blank(const void *data, size_t size)
{
    return is_filled(data, size, 0x00) || is_filled(data, size, 0xFF);
}

/* A bitmap is an array of uint64_t. This many words hold so many bits, and are never 0. */
static inline size_t bitmap_words(size_t bits)
{
    return bits / 64 + 1;
}

static inline bool bitmap_get(const uint64_t *bitmap, size_t bit)
{
    return (bitmap[bit / 64] >> (bit % 64)) & 1;
}

static inline void bitmap_put(uint64_t *bitmap, size_t bit, bool value)
{
    uint64_t mask = UINT64_C(1) << (bit % 64);
    bitmap[bit / 64] = value ? bitmap[bit / 64] | mask : bitmap[bit / 64] & ~mask;
}
