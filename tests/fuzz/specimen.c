#include "specimen.h"

#include "check/check.h"

#include <sys/mman.h>

void specimen_close(struct specimen *image)
{
    opened_close(&image->opened);
    store_close(&image->file);
}

bool specimen_open(struct specimen *image, const void *data, size_t size, const char *format,
                   enum card_access access)
{
    struct read_options options = read_options_default();
    options.format = format;
    options.max_unpacked = 1 << 20;
    options.volume.names = NAMES_VFAT;
    options.volume.salvage = access == CARD_EXAMINE;
    image->file = (struct store){.is_open = true, .fd = memfd_create("image", 0)};
    snprintf(image->path, sizeof image->path, "/proc/self/fd/%d", image->file.fd);
    return store_write(&image->file, 0, data, size, &image->err) &&
           card_open(&image->opened.card, image->path, &options, access, &image->err);
}

void specimen_check(struct specimen *image, enum insistence insistence)
{
    AUTO(check_result_free) struct check_result checked = {0};
    if (open_volume(&image->opened, insistence, &image->err))
        check_card(&image->opened, &checked, NULL, &image->err);
}

void fuzz_container(const uint8_t *data, size_t size)
{
    AUTO(specimen_close) struct specimen image = {0};
    /* A few bytes of VHD or E01 can stand for terabytes, which take long to check and no more. */
    if (specimen_open(&image, data, size, "auto", CARD_EXAMINE) &&
        image.opened.card.disk->sectors <= 1 << 18)
        specimen_check(&image, VOLUME_IF_PRESENT);
}
