/* A made-up file system on a disk in memory, for testing whatever reads through volume/.
 *
 * It has no structures on its disk. A test describes the files, chains and traces, and the toy
 * serves that description through `struct volume_ops`. It knows nothing of FAT. */
#pragma once

#include "unit.h"

enum {
    TOY_DATA_START = 6,
    TOY_CLUSTER_SECTORS = 4,
    TOY_CLUSTER = TOY_CLUSTER_SECTORS * SECTOR_SIZE,
    TOY_CLUSTERS = 100,
    TOY_SECTORS = TOY_DATA_START + TOY_CLUSTERS * TOY_CLUSTER_SECTORS,
    TOY_MOST_FILES = 16,
};

/* A list of clusters that ends with 0. */
#define CLUSTERS(...) ((const uint32_t[]){__VA_ARGS__, 0})

struct toy_node {
    struct node node;
    struct file_entry entry;
};

struct toy {
    struct disk disk;
    uint8_t bytes[TOY_SECTORS * SECTOR_SIZE];
    enum health health[TOY_SECTORS];

    struct volume volume;
    struct volume_ops ops; /* a copy, from which a test may take members */
    uint32_t links[FIRST_CLUSTER + TOY_CLUSTERS];
    struct toy_node nodes[TOY_MOST_FILES];
    size_t node_count;
    struct trace traces[TOY_MOST_FILES];
    run_list trace_chains[TOY_MOST_FILES];
    size_t trace_count;

    uint64_t seed;
    struct error err;
};

/* For cmocka's setup and teardown. The toy starts blank, with an empty root. */
int toy_create(void **state);
int toy_destroy(void **state);
#define TOY_TEST(name) cmocka_unit_test_setup_teardown(name, toy_create, toy_destroy)

/* Calls volume_open. The volume needs no closing, since it is part of the toy. */
bool toy_open(struct toy *toy, struct volume **volume);

/* Fills DATA with bytes that are of no file format, and never look like padding. */
void toy_invent(struct toy *toy, uint8_t *data, size_t size);

/* Spreads SIZE bytes over the clusters. */
void toy_write(struct toy *toy, const uint32_t *clusters, const uint8_t *data, size_t size);

/* Records the clusters as a chain that ends properly. */
void toy_link(struct toy *toy, const uint32_t *clusters);

/* These add live nodes. A file's clusters are linked, but not written. */
struct toy_node *toy_add_folder(struct toy *toy, struct node *parent, const char *name);
struct toy_node *toy_add_file(struct toy *toy, struct node *parent, const char *name,
                              const uint32_t *clusters, uint64_t size);

/* Adds a deleted entry that has only a start and a size. */
struct trace *toy_add_trace(struct toy *toy, const char *path, uint32_t cluster, uint64_t size);

/* Adds a deleted entry of YEAR, whose chain is still known. */
struct trace *toy_add_chained_trace(struct toy *toy, const char *path, const uint32_t *clusters,
                                    uint64_t size, uint16_t year);
