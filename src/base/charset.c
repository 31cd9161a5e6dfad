#include "base/charset.h"

#include "base/bounds.h"
#include "base/western.h"

#include <iconv.h>
#include <wctype.h>

/* In code pages with combining marks, iconv keeps a letter until it has seen what follows. So many
 * bytes of a buffer are saved for flushing that out. */
enum { HELD_BACK = 16 };

enum { FIRST_NON_ASCII = 0x80, DOS_END_OF_FILE = 0x1A };

struct encoding {
    char name[16];
};

static struct encoding codepage_encoding(unsigned codepage)
{
    struct encoding encoding;
    snprintf(encoding.name, sizeof encoding.name, "CP%u", codepage);
    return encoding;
}

static bool converter_open(iconv_t *converter, const char *to, const char *from)
{
    *converter = iconv_open(to, from);
    return (intptr_t)*converter != -1;
}

/* Appends BYTES as UTF-8, and returns how many of them were not valid and had to be replaced. */
static size_t decode(const char *encoding, const uint8_t *bytes, size_t size, struct text *out)
{
    iconv_t converter;
    size_t replaced = 0;
    if (!converter_open(&converter, "UTF-8", encoding)) {
        out->failed = true;
        return 0;
    }

    char *in = (char *)bytes;
    while (size) {
        char buffer[1024 + HELD_BACK];
        char *end = buffer;
        size_t room = sizeof buffer - HELD_BACK;
        bool stuck = iconv(converter, &in, &size, &end, &room) == (size_t)-1 && errno != E2BIG;

        room += HELD_BACK;
        if (stuck || !size)
            iconv(converter, NULL, NULL, &end, &room);
        text_add(out, buffer, sizeof buffer - room);

        if (stuck) {
            text_add_char(out, REPLACEMENT_CHAR);
            in++;
            size--;
            replaced++;
        }
    }
    iconv_close(converter);
    return replaced;
}

bool charset_open(struct charset *charset, unsigned codepage, struct error *err)
{
    iconv_t converter;
    *charset = (struct charset){.codepage = codepage};
    if (!converter_open(&converter, "UTF-8", codepage_encoding(codepage).name))
        return fail(err, EINVAL, "code page %u is unknown; try 437, 850 or 932", codepage);
    iconv_close(converter);

    charset->unicode = newlocale(LC_CTYPE_MASK, "C.UTF-8", NULL);
    if (!charset->unicode)
        return fail_errno(err, "cannot load the C.UTF-8 locale");
    return true;
}

void charset_close(struct charset *charset)
{
    if (charset->unicode)
        freelocale(charset->unicode);
    charset->unicode = NULL;
}

static bool is_ascii(const uint8_t *bytes, size_t size)
{
    uint8_t all = 0;
    for (size_t i = 0; i < size; i++)
        all |= bytes[i];
    return all < FIRST_NON_ASCII;
}

void charset_decode(const struct charset *charset, const uint8_t *bytes, size_t size,
                    struct text *out)
{
    if (is_ascii(bytes, size))
        text_add(out, bytes, size);
    else
        decode(codepage_encoding(charset->codepage).name, bytes, size, out);
}

bool charset_encode(const struct charset *charset, const char *string, uint8_t *bytes,
                    size_t capacity, size_t *size)
{
    size_t left = strlen(string);
    if (is_ascii((const uint8_t *)string, left)) {
        *size = MIN(left, capacity);
        memcpy(bytes, string, *size);
        return left <= capacity;
    }

    iconv_t converter;
    if (!converter_open(&converter, codepage_encoding(charset->codepage).name, "UTF-8"))
        return false;
    char *in = (char *)string;
    char *out = (char *)bytes;
    size_t room = capacity;
    bool exact = iconv(converter, &in, &left, &out, &room) == 0 &&
                 iconv(converter, NULL, NULL, &out, &room) == 0;
    iconv_close(converter);
    *size = capacity - room;
    return exact;
}

/* Whether Unicode gave this letter its capital only after Windows' table was fixed. */
static bool was_paired_later(uint32_t codepoint)
{
    static const struct {
        uint16_t first, last;
    } ranges[] = {
        {.first = 0x23F, .last = 0x240},   {.first = 0x252, .last = 0x252},
        {.first = 0x25C, .last = 0x25C},   {.first = 0x261, .last = 0x261},
        {.first = 0x265, .last = 0x266},   {.first = 0x26A, .last = 0x26A},
        {.first = 0x26C, .last = 0x26C},   {.first = 0x282, .last = 0x282},
        {.first = 0x287, .last = 0x287},   {.first = 0x29D, .last = 0x29E},
        {.first = 0x3F3, .last = 0x3F3},   {.first = 0x525, .last = 0x52F},
        {.first = 0x10D0, .last = 0x13FD}, {.first = 0x1D8E, .last = 0x1D8E},
        {.first = 0x2C5F, .last = 0x2C5F}, {.first = 0x2CEC, .last = 0x2CF3},
        {.first = 0x2D27, .last = 0x2D2D}, {.first = 0xA661, .last = 0xA661},
        {.first = 0xA699, .last = 0xA69B}, {.first = 0xA791, .last = 0xABBF},
    };
    for (size_t i = 0; i < COUNT_OF(ranges); i++)
        if (codepoint >= ranges[i].first && codepoint <= ranges[i].last)
            return true;
    return false;
}

uint32_t charset_upper(const struct charset *charset, uint32_t codepoint)
{
    if (codepoint < FIRST_NON_ASCII)
        return codepoint >= 'a' && codepoint <= 'z' ? codepoint - 'a' + 'A' : codepoint;

    /* Windows' table has only letters of 16 bits, and only pairs them one to one. */
    uint32_t upper = towupper_l(codepoint, charset->unicode);
    bool is_one_to_one = towlower_l(upper, charset->unicode) == codepoint;
    if (codepoint > UINT16_MAX || !is_one_to_one || was_paired_later(codepoint))
        return codepoint;
    return upper;
}

int charset_compare(const struct charset *charset, const char *a, const char *b)
{
    while (*a && *b) {
        uint32_t left = charset_upper(charset, utf8_next(&a));
        uint32_t right = charset_upper(charset, utf8_next(&b));
        if (left != right)
            return COMPARE(left, right);
    }
    return COMPARE(*a != '\0', *b != '\0');
}

/* The encoding that a byte-order mark declares or the zeros of UTF-16 betray, or NULL. *MARK_SIZE
 * gets the size of the mark, or 0. */
static const char *evident_encoding(const uint8_t *bytes, size_t size, size_t *mark_size)
{
    /* The mark of UTF-32LE begins with that of UTF-16LE, so it must come first. */
    static const struct {
        const char *encoding, *bytes;
        size_t size;
    } marks[] = {
        {.encoding = "UTF-8", .bytes = "\xEF\xBB\xBF", .size = 3},
        {.encoding = "UTF-32LE", .bytes = "\xFF\xFE\0\0", .size = 4},
        {.encoding = "UTF-16LE", .bytes = "\xFF\xFE", .size = 2},
        {.encoding = "UTF-16BE", .bytes = "\xFE\xFF", .size = 2},
    };
    for (size_t i = 0; i < COUNT_OF(marks); i++)
        if (size >= marks[i].size && memcmp(bytes, marks[i].bytes, marks[i].size) == 0) {
            *mark_size = marks[i].size;
            return marks[i].encoding;
        }

    *mark_size = 0;
    if (size < 2 || size % 2 != 0)
        return NULL;
    if (bytes[0] != 0 && bytes[1] == 0)
        return "UTF-16LE";
    if (bytes[0] == 0 && bytes[1] != 0)
        return "UTF-16BE";
    return NULL;
}

/* Turns CR LF and a lone CR into LF, in place, and checks the length of each line. */
static bool unify_line_ends(char *text, struct error *err)
{
    size_t line = 1;
    char *kept = text;
    char *line_start = text;
    for (const char *at = text; *at; at++) {
        bool is_end_mark = at[0] == DOS_END_OF_FILE && !at[1];
        if (is_end_mark || (at[0] == '\r' && at[1] == '\n'))
            continue;

        if (*at == '\r' || *at == '\n') {
            *kept++ = '\n';
            line++;
            line_start = kept;
        } else {
            *kept++ = *at;
        }
        if (kept - line_start > MAX_LINE_BYTES)
            return fail(err, EINVAL, "line %zu is longer than the limit of %d bytes", line,
                        MAX_LINE_BYTES);
    }
    *kept = '\0';
    return true;
}

/* Windows-1252 is seldom valid UTF-8 by chance. So text with as many characters of UTF-8 as stray
 * bytes is damaged or pasted together, and either reading would garble some of it. */
static bool check_unmixed(const uint8_t *bytes, size_t size, struct error *err)
{
    AUTO_FREE struct text copy = {0};
    text_add(&copy, bytes, size);
    if (!text_check(&copy, err))
        return false;

    size_t valid = 0;
    size_t stray = 0;
    size_t line_of_first_stray = 1;
    for (const char *at = text_string(&copy); *at;) {
        uint32_t codepoint = utf8_next(&at);
        if (codepoint == UTF8_INVALID)
            stray++;
        else if (codepoint >= FIRST_NON_ASCII)
            valid++;
        else if (codepoint == '\n' && !stray)
            line_of_first_stray++;
    }

    if (valid > 0 && valid >= stray)
        return fail(err, EINVAL, "line %zu has a byte that is not UTF-8, as the rest is",
                    line_of_first_stray);
    return true;
}

/* For a table that is not UTF-8: fails, and suggests --encoding, unless it looks Western. */
static bool check_western(const uint8_t *bytes, size_t size, struct error *err)
{
    size_t odd_word = first_unwestern(bytes, size);
    if (odd_word == size)
        return true;

    struct error mixed;
    if (!check_unmixed(bytes, size, &mixed))
        return fail(err, mixed.code, "%s; mend it, or name a code page with --encoding",
                    mixed.text);

    size_t line = 1;
    for (size_t i = 0; i < odd_word; i++)
        if (bytes[i] == '\n' || (bytes[i] == '\r' && bytes[i + 1] != '\n'))
            line++;
    return fail(err, EINVAL,
                "line %zu is neither UTF-8 nor Western text; name the table's encoding with "
                "--encoding, such as CP1251, CP932 or CP949",
                line);
}

/* When text that is not Unicode is taken for Windows-1252. */
enum fallback { FALLBACK_ALWAYS, FALLBACK_IF_WESTERN };

/* Fills the empty TEXT with BYTES, in whichever encoding they seem to be. */
static bool decode_by_guess(const uint8_t *bytes, size_t size, enum fallback fallback,
                            struct text *text, struct error *err)
{
    size_t mark_size;
    const char *evident = evident_encoding(bytes, size, &mark_size);
    if (decode(evident ? evident : "UTF-8", bytes + mark_size, size - mark_size, text) == 0)
        return true;
    if (evident)
        return fail(err, EINVAL, "the text is not valid %s; save it as UTF-8", evident);

    if (fallback == FALLBACK_IF_WESTERN && !check_western(bytes, size, err))
        return false;
    if (!check_unmixed(bytes, size, err))
        return false;
    text_cut(text, 0);
    if (decode("CP1252", bytes, size, text) != 0)
        return fail(err, EINVAL, "the text is not valid UTF-8 or Windows-1252; save it as UTF-8");
    return true;
}

static char *decode_string(const uint8_t *bytes, size_t size, enum fallback fallback,
                           struct error *err)
{
    AUTO_FREE struct text text = {0};
    if (!decode_by_guess(bytes, size, fallback, &text, err))
        return NULL;
    if (strlen(text_string(&text)) != text.count) {
        error_set(err, EINVAL, "it holds a NUL byte, so it is not a text file");
        return NULL;
    }
    return text_take(&text, err);
}

static char *decode_lines(const uint8_t *bytes, size_t size, enum fallback fallback,
                          struct error *err)
{
    char *text = decode_string(bytes, size, fallback, err);
    if (text && !unify_line_ends(text, err)) {
        free(text);
        return NULL;
    }
    return text;
}

char *decode_text(const uint8_t *bytes, size_t size, struct error *err)
{
    return decode_string(bytes, size, FALLBACK_ALWAYS, err);
}

char *decode_text_file(const uint8_t *bytes, size_t size, struct error *err)
{
    return decode_lines(bytes, size, FALLBACK_ALWAYS, err);
}

/* Fills TEXT with BYTES, in the encoding that the user has named. */
static bool decode_as_named(const uint8_t *bytes, size_t size, const char *encoding,
                            struct text *text, struct error *err)
{
    /* To iconv, an empty name means the locale's encoding, and a slash begins options. */
    iconv_t converter;
    if (!*encoding || strchr(encoding, '/') || !converter_open(&converter, "UTF-8", encoding))
        return fail(err, EINVAL, "--encoding: '%s' is unknown; `iconv -l` lists them", encoding);
    iconv_close(converter);

    if (decode(encoding, bytes, size, text) != 0)
        return fail(err, EINVAL, "the table is not valid %s; see --encoding", encoding);
    return text_check(text, err);
}

char *decode_table(const uint8_t *bytes, size_t size, const char *encoding, struct error *err)
{
    size_t mark_size;
    bool has_mark = evident_encoding(bytes, size, &mark_size) && mark_size > 0;
    if (has_mark || !encoding)
        return decode_lines(bytes, size, FALLBACK_IF_WESTERN, err);

    AUTO_FREE struct text text = {0};
    if (!decode_as_named(bytes, size, encoding, &text, err))
        return NULL;
    return decode_text_file((const uint8_t *)text_string(&text), text.count, err);
}
