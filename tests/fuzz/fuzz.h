/* The fuzz targets. Each takes any bytes, and must neither crash, leak nor hang. */
#pragma once

#include <stddef.h>
#include <stdint.h>

struct fuzz_target {
    const char *name;
    void (*run)(const uint8_t *data, size_t size);
};

/* The target whose name starts TEXT, or NULL. */
const struct fuzz_target *fuzz_find(const char *text);
