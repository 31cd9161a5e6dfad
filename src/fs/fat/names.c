#include "fs/fat/names.h"

enum { EXTENSION_SIZE = SHORT_NAME_SIZE - BASE_SIZE, NUMBERED_ATTEMPTS = 4 };
enum { FNV_PRIME = 0x01000193 };

static const char ssm_alphabet[] = "ABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789";
static const char never_allowed[] = "\"*/:<>?\\|";
static const char only_in_long_names[] = "+,;=[]. ";

bool name_is_ssm(const char *name, bool is_folder)
{
    size_t base = strspn(name, ssm_alphabet);
    const char *rest = name + base;
    if (base < 1 || base > BASE_SIZE)
        return false;
    if (is_folder)
        return !*rest;
    return *rest == '.' && strspn(rest + 1, ssm_alphabet) == EXTENSION_SIZE &&
           !rest[1 + EXTENSION_SIZE];
}

static bool check_ssm(const char *name, bool is_folder, struct error *err)
{
    size_t base = strcspn(name, ".");
    if (name_is_ssm(name, is_folder))
        return true;
    bool is_too_long = base > BASE_SIZE || strlen(name + base) > 1 + EXTENSION_SIZE;
    return fail(err, is_too_long ? ENAMETOOLONG : EINVAL,
                "'%s' breaks the SSM rule that %s; names=dos or names=vfat relaxes it", name,
                is_folder ? "a folder's name is 1 to 8 of A-Z and 0-9"
                          : "a file's name is 1 to 8 of A-Z and 0-9, a dot, and exactly 3 more");
}

static bool is_allowed(uint32_t codepoint, bool in_short_name)
{
    if (codepoint >= 0x80)
        return codepoint != UTF8_INVALID;
    return codepoint >= ' ' && codepoint != 0x7F && !strchr(never_allowed, (int)codepoint) &&
           !(in_short_name && strchr(only_in_long_names, (int)codepoint));
}

/* Stores the text from START to END in upper case, padded with blanks. Returns 0 or an errno. */
static int fill_field(const struct charset *charset, const char *start, const char *end,
                      bool allow_blanks, uint8_t *field, size_t size)
{
    char upper[4 * (SHORT_NAME_SIZE + 1)];
    uint8_t encoded[sizeof upper];
    size_t length = 0;
    size_t characters = 0;
    while (start < end) {
        uint32_t codepoint = utf8_next(&start);
        if (!is_allowed(codepoint, true) && !(allow_blanks && codepoint == ' '))
            return EINVAL;
        if (++characters > size)
            return ENAMETOOLONG;
        length += utf8_put(upper + length, charset_upper(charset, codepoint));
    }

    upper[length] = '\0';
    if (!charset_encode(charset, upper, encoded, sizeof encoded, &length))
        return EINVAL;
    if (length > size)
        return ENAMETOOLONG;
    memset(field, ' ', size);
    memcpy(field, encoded, length);
    return 0;
}

int short_name_from_text(const struct charset *charset, const char *name, uint8_t *short_name)
{
    const char *end = name + strlen(name);
    const char *dot = strchrnul(name, '.');
    if (dot == name || dot + 1 == end)
        return EINVAL;
    int code = fill_field(charset, name, dot, false, short_name, BASE_SIZE);
    if (!code)
        code = fill_field(charset, MIN(dot + 1, end), end, false, short_name + BASE_SIZE,
                          EXTENSION_SIZE);
    if (!code && short_name[0] == SLOT_DELETED)
        short_name[0] = SLOT_STANDS_FOR_E5;
    return code;
}

static bool fill_long_name(const char *name, struct long_name *long_name, struct error *err)
{
    size_t size = strlen(name);
    for (const char *cursor = name; *cursor;) {
        uint32_t codepoint = utf8_next(&cursor);
        if (!is_allowed(codepoint, false))
            return fail(err, EINVAL, "'%s': a FAT name is UTF-8 without control codes or any of %s",
                        name, never_allowed);
        if (codepoint >= FIRST_PAIRED_CHARACTER) {
            uint32_t high_bits = (codepoint - FIRST_PAIRED_CHARACTER) >> SURROGATE_BITS;
            long_name->code_units[long_name->length++] = (uint16_t)(HIGH_SURROGATE | high_bits);
            codepoint = LOW_SURROGATE | (codepoint & SURROGATE_MASK);
        }
        long_name->code_units[long_name->length++] = (uint16_t)codepoint;
        if (long_name->length > LONG_NAME_CODE_UNITS)
            return fail(err, ENAMETOOLONG, "'%.40s...' is longer than FAT's %d characters", name,
                        LONG_NAME_CODE_UNITS);
    }

    /* Windows drops a last blank when it looks a name up, so the file would be out of reach. */
    if (!size || name[size - 1] == ' ')
        return fail(err, EINVAL, "'%s': a FAT name cannot be empty or end in a blank", name);
    return true;
}

/* One part of an alias: upper case, without blanks and dots, and with '_' for what cannot be in it.
 */
static void fill_basis(const char *start, const char *end, uint8_t *field, size_t size)
{
    memset(field, ' ', size);
    for (size_t length = 0; start < end && length < size;) {
        uint32_t codepoint = utf8_next(&start);
        if (codepoint >= 'a' && codepoint <= 'z')
            codepoint -= 'a' - 'A';
        if (codepoint != ' ' && codepoint != '.')
            field[length++] =
                codepoint < 0x80 && is_allowed(codepoint, true) ? (uint8_t)codepoint : '_';
    }
}

/* Finds the lower-case flags that make the short name show as NAME, if any do. */
static bool find_case_flags(const char *name, uint8_t *flags)
{
    uint8_t has_lower = 0;
    uint8_t has_upper = 0;
    uint8_t part = FLAG_LOWER_BASE;
    for (; *name; name++) {
        if (*name == '.')
            part = FLAG_LOWER_EXTENSION;
        if (*name >= 'a' && *name <= 'z')
            has_lower |= part;
        if (*name >= 'A' && *name <= 'Z')
            has_upper |= part;
    }

    bool has_mixed_part = has_lower & has_upper;
    *flags = has_mixed_part ? 0 : has_lower;
    return !has_mixed_part;
}

static bool prepare_long(const struct charset *charset, const char *name, struct new_name *prepared,
                         struct error *err)
{
    if (!fill_long_name(name, &prepared->long_name, err))
        return false;

    /* Only ASCII goes in short names, so that they mean the same under any code page. */
    if (prepared->long_name.length == strlen(name) &&
        short_name_from_text(charset, name, prepared->short_name) == 0) {
        if (find_case_flags(name, &prepared->flags))
            prepared->long_name.length = 0;
        return true;
    }

    const char *start = name + strspn(name, ". ");
    const char *end = name + strlen(name);
    const char *dot = strrchr(start, '.');
    fill_basis(start, dot ? dot : end, prepared->short_name, BASE_SIZE);
    fill_basis(dot ? dot : end, end, prepared->short_name + BASE_SIZE, EXTENSION_SIZE);
    prepared->needs_tail = true;
    return true;
}

struct name_text name_as_meant(enum name_policy policy, const char *name)
{
    struct name_text meant;
    size_t size = strlen(name);
    while (policy == NAMES_VFAT && size && name[size - 1] == '.')
        size--;

    size = MIN(size, UTF8_BYTES_IN_NAME);
    memcpy(meant.text, name, size);
    meant.text[size] = '\0';
    return meant;
}

bool name_prepare(const struct charset *charset, enum name_policy policy, const char *name,
                  bool is_folder, struct new_name *prepared, struct error *err)
{
    prepared->flags = 0;
    prepared->needs_tail = false;
    prepared->long_name.length = 0;

    if (policy == NAMES_VFAT) {
        struct name_text meant = name_as_meant(policy, name);
        if (*name && !*meant.text)
            return fail(err, ENOENT, "'%s': a FAT name cannot be made of dots alone", name);
        return prepare_long(charset, meant.text, prepared, err);
    }
    if (policy == NAMES_SSM && !check_ssm(name, is_folder, err))
        return false;
    int code = short_name_from_text(charset, name, prepared->short_name);
    return !code ||
           fail(err, code, "'%s' is not an 8.3 name in code page %u; names=vfat allows long names",
                name, charset->codepage);
}

void name_alias(const struct new_name *name, uint32_t attempt, uint8_t alias[SHORT_NAME_SIZE])
{
    char tail[16];
    uint32_t hash = attempt;
    for (size_t i = 0; i < name->long_name.length; i++)
        hash = (hash ^ name->long_name.code_units[i]) * FNV_PRIME;
    if (attempt <= NUMBERED_ATTEMPTS)
        snprintf(tail, sizeof tail, "~%u", attempt);
    else
        snprintf(tail, sizeof tail, "%04X~%u", (hash ^ hash >> 16) & 0xFFFF, 1 + hash % 9);

    /* The tail follows as much of the basis as there is room for. */
    size_t keep = 0;
    size_t size = strlen(tail);
    while (keep < BASE_SIZE - size && name->short_name[keep] != ' ')
        keep++;
    memcpy(alias, name->short_name, SHORT_NAME_SIZE);
    memset(alias + keep, ' ', BASE_SIZE - keep);
    memcpy(alias + keep, tail, size);
}

bool label_prepare(const struct charset *charset, const char *text, uint8_t label[SHORT_NAME_SIZE],
                   struct error *err)
{
    int code = text[0] == ' '
                   ? EINVAL
                   : fill_field(charset, text, text + strlen(text), true, label, SHORT_NAME_SIZE);
    return !code ||
           fail(err, code,
                "the label '%s' must be at most 11 characters of code page %u, with none of %s%.7s",
                text, charset->codepage, never_allowed, only_in_long_names);
}
