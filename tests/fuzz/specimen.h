/* A fuzzer's input as an open card, and the targets that are images. */
#pragma once

#include "card/open.h"

struct specimen {
    struct store file;
    char path[32];
    struct opened opened;
    struct error err;
};

bool specimen_open(struct specimen *image, const void *data, size_t size, const char *format,
                   enum card_access access);
void specimen_close(struct specimen *image);
void specimen_check(struct specimen *image, enum insistence insistence);

void fuzz_container(const uint8_t *data, size_t size);

/* ewf.c */
void fuzz_ewf(const uint8_t *data, size_t size);

/* exfat.c */
void fuzz_exfat(const uint8_t *data, size_t size);

/* reader.c */
void fuzz_reader(const uint8_t *data, size_t size);

/* sets.c */
void fuzz_set(const uint8_t *data, size_t size);

/* images.c */
void fuzz_mapfile(const uint8_t *data, size_t size);
void fuzz_vhd(const uint8_t *data, size_t size);
void fuzz_gpt(const uint8_t *data, size_t size);
void fuzz_esp32(const uint8_t *data, size_t size);
void fuzz_slips(const uint8_t *data, size_t size);

struct format;

/* stills.c: follows CONTENT, whose bytes are DATA, if FORMAT is one of still pictures. */
void follow_still(const struct format *format, const struct content *content, const uint8_t *data,
                  struct error *err);
