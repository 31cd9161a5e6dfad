/* The map of a wear-levelled partition, from its state. */
#include "flash/esp32/levelling.h"

enum { STATE_LAPS = 8, STATE_DEVICE_ID = 28, REWRITE_MARK = 0x12345678 };

/* Offsets in the note that safe mode writes before a rewrite. */
enum { NOTE_PAGE = 4, NOTE_FIRST = 8, NOTE_COUNT = 12 };

/* Safe mode keeps its note and its copy in the last two logical pages. */
enum { SAFE_MODE_PAGES = 2 };

struct state {
    bool is_sound;
    unsigned version;
    uint32_t laps; /* that the gap has completed */
    uint32_t gap;  /* the slot that it is in */
};

/* In safe mode, a page is copied to the last one while some of its 512-byte sectors are erased. */
struct rewrite {
    uint32_t block, copy;  /* physical */
    uint32_t first, count; /* the sectors that were to be erased; none if no rewrite was cut off */
};

struct esp32 {
    struct flash flash;
    const struct image *image;
    struct region region;
    size_t regions; /* how many the search found in the dump */
    struct state states[2];
    struct rewrite rewrite;
};

static bool has_state(const struct esp32 *esp)
{
    return esp->states[0].is_sound || esp->states[1].is_sound;
}

static bool read_block(const struct flash *flash, uint32_t block, uint32_t page, size_t count,
                       uint8_t *data, enum health *health, struct error *err)
{
    const struct esp32 *esp = (const struct esp32 *)flash;
    bool is_rewritten = esp->rewrite.count && block == esp->rewrite.block;
    uint64_t sector = (uint64_t)(is_rewritten ? esp->rewrite.copy : block) * PAGE_SECTORS + page;
    if (!flash_read_image(esp->image, esp->region.start + sector * SECTOR_SIZE, count, data, health,
                          err))
        return false;

    for (size_t i = 0; i < count; i++) {
        bool was_erased =
            page + i >= esp->rewrite.first && page + i < esp->rewrite.first + esp->rewrite.count;
        if (is_rewritten && was_erased) {
            memset(data + i * SECTOR_SIZE, 0xFF, SECTOR_SIZE);
            health[i] = HEALTH_UNWRITTEN;
        }
        if (!has_state(esp))
            health[i] = MAX(health[i], HEALTH_SUSPECT);
    }
    return true;
}

static void diagnose(const struct flash *flash, struct findings *findings)
{
    const struct esp32 *esp = (const struct esp32 *)flash;
    if (esp->region.start)
        add_note(findings, LAYER_CONTAINER, "the partition starts at byte %" PRIu64 " of the dump",
                 esp->region.start);
    if (esp->regions > 1 && !flash->took_partition)
        add_warning(
            findings, LAYER_CONTAINER,
            "the first of %zu wear-levelled partitions is shown; --partition chooses another",
            esp->regions);
    if (!has_state(esp))
        add_damage(
            findings, LAYER_BLOCKS,
            "both copies of the wear levelling's state are lost, so any page may be one off");
    else if (!esp->states[0].is_sound || !esp->states[1].is_sound)
        add_damage(findings, LAYER_BLOCKS, "copy %d of the wear levelling's state is lost",
                   esp->states[0].is_sound ? 2 : 1);

    if (esp->rewrite.count)
        add_warning(findings, LAYER_BLOCKS,
                    "the rewriting of logical page %u was cut off, and is read as the driver would "
                    "finish it",
                    flash->blocks[esp->rewrite.block].logical);
}

/* Whether record INDEX of the state was written, and so stands for a move of the gap. */
static bool record_counts(const uint8_t *state, struct region region, uint32_t index)
{
    const uint8_t *record = state + state_header_bytes(region) + (size_t)index * RECORD_BYTES;
    if (region.version == 1)
        return record[0] != 0xFF;
    for (size_t word = 0; word < 4; word++) {
        uint8_t value[4];
        put_le32(value, get_le32(state + STATE_DEVICE_ID) + 4 * index + (uint32_t)word);
        if (esp_crc(value, sizeof value) != get_le32(record + 4 * word))
            return false;
    }
    return true;
}

/* The driver upgrades the states to version 2, one after the other, and leaves the configuration
 * as it was. So each copy has its own version, if that does not move the states. */
static struct region with_version_of(const uint8_t *header, struct region region)
{
    struct region upgraded = region;
    upgraded.version = 2;
    if (state_pages(upgraded) == state_pages(region) && esp32_state_is_sound(header, upgraded))
        return upgraded;
    return region;
}

/* Each move of the gap adds a record. One of version 2 proves itself, even after a damaged one. */
static bool read_state(struct esp32 *esp, unsigned copy, struct error *err)
{
    struct region region = esp->region;
    size_t size = (size_t)state_pages(region) * PAGE_BYTES;
    AUTO_FREE uint8_t *bytes = allocate(size, 1, err);
    AUTO_FREE span_list unread = {0};
    if (!bytes || !image_read(esp->image, state_offset(region, copy), bytes, size, &unread, err))
        return false;

    region = with_version_of(bytes, region);
    struct state *state = &esp->states[copy];
    state->version = region.version;
    state->is_sound = !unread.count && esp32_state_is_sound(bytes, region);
    state->laps = get_le32(bytes + STATE_LAPS) % (region_slots(region) - 1);
    for (uint32_t index = 0; index < region_slots(region) - 1; index++)
        if (record_counts(bytes, region, index) && (region.version == 2 || state->gap == index))
            state->gap = index + 1;
    return true;
}

/* Without a state, the gap is taken to lie at the end. The place of the boot sector then gives
 * the laps. */
static bool guess_state(const struct esp32 *esp, struct state *state, struct error *err)
{
    uint32_t logical_pages = region_slots(esp->region) - 1;
    *state = (struct state){.gap = logical_pages};
    for (uint32_t page = 0; page < logical_pages; page++) {
        uint8_t sector[SECTOR_SIZE];
        enum health health;
        if (!read_block(&esp->flash, page, 0, 1, sector, &health, err))
            return false;
        if (flash_holds_boot_sector(sector, sizeof sector)) {
            state->laps = (logical_pages - page) % logical_pages;
            break;
        }
    }
    return true;
}

/* The first copy is written first, so it is behind the second only if it is damaged. */
static bool choose_state(const struct esp32 *esp, struct state *state, struct error *err)
{
    const struct state *first = &esp->states[0], *second = &esp->states[1];
    bool second_is_ahead =
        second->is_sound && second->laps == first->laps && second->gap > first->gap;
    *state = !first->is_sound || second_is_ahead ? *second : *first;
    return has_state(esp) || guess_state(esp, state, err);
}

static void lay_out(struct flash *flash, struct state state)
{
    uint32_t logical_pages = flash_logical_blocks(flash);
    for (uint32_t block = 0; block < flash->block_count; block++) {
        flash->blocks[block].role = BLOCK_RESERVED;
        flash->blocks[block].written = PAGE_SECTORS;
    }

    for (uint32_t logical = 0; logical < logical_pages; logical++) {
        uint32_t block = (logical + logical_pages - state.laps) % logical_pages;
        if (block >= state.gap)
            block++;
        flash_place_block(flash, block, logical);
    }

    /* Once it has moved, the gap holds an older copy of the page before it. */
    flash->blocks[state.gap].role = state.gap || state.laps ? BLOCK_SUPERSEDED : BLOCK_FREE;
}

/* Takes up a rewrite that was cut off, if logical page NOTE_AT has the note of one. */
static bool read_rewrite_note(struct esp32 *esp, uint32_t note_at, struct error *err)
{
    const struct flash *flash = &esp->flash;
    uint8_t note[SECTOR_SIZE];
    enum health health;
    if (!read_block(flash, flash->map[note_at], 0, 1, note, &health, err))
        return false;

    uint32_t page = get_le32(note + NOTE_PAGE);
    uint32_t first = get_le32(note + NOTE_FIRST);
    uint32_t count = get_le32(note + NOTE_COUNT);
    if (get_le32(note) == REWRITE_MARK && page < note_at && first < PAGE_SECTORS &&
        count <= PAGE_SECTORS - first)
        esp->rewrite = (struct rewrite){.block = flash->map[page],
                                        .copy = flash->map[note_at + 1],
                                        .first = first,
                                        .count = count};
    return true;
}

/* Nothing records the mode, but only in safe mode does the volume leave the last two pages out. */
static bool find_safe_mode(struct esp32 *esp, const struct flash_request *request,
                           struct error *err)
{
    struct flash *flash = &esp->flash;
    uint32_t inside = flash_logical_blocks(flash) - SAFE_MODE_PAGES;
    uint64_t end;

    /* The note is read first, since the page that it names may be the boot sector's. */
    if (!read_rewrite_note(esp, inside, err) || !request->volume_end(&flash->disk, &end, err))
        return false;
    if (end > (uint64_t)inside * PAGE_SECTORS)
        esp->rewrite.count = 0;
    if (end != (uint64_t)inside * PAGE_SECTORS)
        return true;

    flash->disk.sectors = end;
    for (uint32_t logical = inside; logical < inside + SAFE_MODE_PAGES; logical++) {
        flash->blocks[flash->map[logical]].role = BLOCK_RESERVED;
        flash->blocks[flash->map[logical]].logical = NO_BLOCK;
    }
    return true;
}

static bool open_region(struct flash **flash, const struct flash_request *request,
                        struct region region, struct error *err)
{
    static const struct flash_ops ops = {.read_block = read_block, .diagnose = diagnose};
    struct esp32 *esp = flash_create(flash, sizeof *esp, &ops, err);
    struct state state;
    if (!esp)
        return false;

    esp->image = request->image;
    esp->region = region;
    esp->flash.disk.sectors = (uint64_t)(region_slots(region) - 1) * PAGE_SECTORS;
    esp->flash.format = "esp32";
    esp->flash.page_bytes = PAGE_BYTES;
    esp->flash.block_sectors = PAGE_SECTORS;
    esp->flash.block_count = region.pages;
    if (!flash_make_map(*flash, err) || !read_state(esp, 0, err) || !read_state(esp, 1, err) ||
        !choose_state(esp, &state, err))
        return false;

    bool is_version_1 = esp->states[0].version == 1 && esp->states[1].version == 1;
    esp->flash.title =
        is_version_1 ? "ESP32 flash with wear levelling 1" : "ESP32 flash with wear levelling 2";
    lay_out(*flash, state);
    return find_safe_mode(esp, request, err);
}

static bool esp32_open(struct flash **flash, const struct flash_request *request, struct error *err)
{
    struct region region = {0};
    return esp32_find_leading_region(request, &region, err) &&
           (!region.version || open_region(flash, request, region, err));
}

static bool esp32_search(struct flash **flash, const struct flash_request *request,
                         struct error *err)
{
    AUTO_FREE region_list regions = {0};
    if (!esp32_find_all_regions(request, &regions, err))
        return false;
    if (!regions.count)
        return true;

    bool is_chosen = request->partition && request->partition <= regions.count;
    if (!open_region(flash, request, regions.items[is_chosen ? request->partition - 1 : 0], err))
        return false;
    ((struct esp32 *)*flash)->regions = regions.count;
    (*flash)->took_partition = is_chosen;
    return true;
}

static const char *const formats[] = {"esp32", NULL};
const struct mapping esp32_mapping = {
    .formats = formats, .open = esp32_open, .search = esp32_search};
