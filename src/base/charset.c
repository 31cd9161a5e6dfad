#include "base/charset.h"

#include "base/bounds.h"
#include "base/western.h"

#include <iconv.h>
#include <wctype.h>

/* In code pages with combining marks, iconv keeps a letter until it has seen what follows. */
enum { HELD_BACK = 16 };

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

/* Returns the number of bytes that had to be replaced. */
static size_t decode(const char *encoding, const uint8_t *bytes, size_t size, struct text *out)
{
    iconv_t converter;
    size_t replaced = 0;
    if (!converter_open(&converter, "UTF-8", encoding)) {
        out->failed = true;
        return 0;
    }
    for (char *in = (char *)bytes; size;) {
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
    return charset->unicode || fail_errno(err, "cannot load the C.UTF-8 locale");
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
    return all < 0x80;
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
    iconv_t converter;
    size_t left = strlen(string);
    if (is_ascii((const uint8_t *)string, left)) {
        *size = MIN(left, capacity);
        memcpy(bytes, string, *size);
        return left <= capacity;
    }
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

uint32_t charset_upper(const struct charset *charset, uint32_t codepoint)
{
    if (codepoint < 0x80)
        return codepoint >= 'a' && codepoint <= 'z' ? codepoint - 'a' + 'A' : codepoint;
    /* Windows' table pairs letters of 16 bits one to one, and has none that Unicode paired later.
     */
    static const uint16_t later[][2] = {
        {0x23F, 0x240},   {0x252, 0x252},   {0x25C, 0x25C},   {0x261, 0x261},   {0x265, 0x266},
        {0x26A, 0x26A},   {0x26C, 0x26C},   {0x282, 0x282},   {0x287, 0x287},   {0x29D, 0x29E},
        {0x3F3, 0x3F3},   {0x525, 0x52F},   {0x10D0, 0x13FD}, {0x1D8E, 0x1D8E}, {0x2C5F, 0x2C5F},
        {0x2CEC, 0x2CF3}, {0x2D27, 0x2D2D}, {0xA661, 0xA661}, {0xA699, 0xA69B}, {0xA791, 0xABBF}};
    uint32_t upper = towupper_l(codepoint, charset->unicode);
    if (codepoint > UINT16_MAX || towlower_l(upper, charset->unicode) != codepoint)
        return codepoint;
    for (size_t i = 0; i < COUNT_OF(later); i++)
        if (codepoint >= later[i][0] && codepoint <= later[i][1])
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

/* The encoding that a byte-order mark declares or the zeros of UTF-16 betray, or NULL. */
static const char *evident_encoding(const uint8_t *bytes, size_t size, size_t *mark)
{
    static const struct {
        const char *bytes, *encoding;
        size_t size;
    } marks[] = {{"\xEF\xBB\xBF", "UTF-8", 3},
                 {"\xFF\xFE\0\0", "UTF-32LE", 4},
                 {"\xFF\xFE", "UTF-16LE", 2},
                 {"\xFE\xFF", "UTF-16BE", 2}};
    for (size_t i = 0; i < COUNT_OF(marks); i++) {
        *mark = marks[i].size;
        if (size >= *mark && memcmp(bytes, marks[i].bytes, *mark) == 0)
            return marks[i].encoding;
    }
    *mark = 0;
    if (size >= 2 && size % 2 == 0 && !bytes[0] != !bytes[1])
        return bytes[0] ? "UTF-16LE" : "UTF-16BE";
    return NULL;
}

static bool unify_line_ends(char *text, struct error *err)
{
    size_t line = 1;
    char *kept = text, *line_start = text;
    for (const char *at = text; *at; at++) {
        bool dos_end_mark = at[0] == '\x1A' && !at[1];
        if (dos_end_mark || (at[0] == '\r' && at[1] == '\n'))
            continue;
        *kept++ = (char)(*at == '\r' ? '\n' : *at);
        if (kept[-1] == '\n') {
            line++;
            line_start = kept;
        }
        if (kept - line_start > MAX_LINE_BYTES)
            return fail(err, EINVAL, "line %zu is longer than the limit of %d bytes", line,
                        MAX_LINE_BYTES);
    }
    *kept = '\0';
    return true;
}

/* Windows-1252 is seldom valid UTF-8 by chance. So text with both kinds of character is damaged or
 * pasted together, and either reading would garble some of it. */
static bool check_unmixed(const uint8_t *bytes, size_t size, struct error *err)
{
    AUTO_FREE struct text copy = {0};
    size_t valid = 0, stray = 0, line = 1;
    text_add(&copy, (const char *)bytes, size);
    for (const char *at = text_string(&copy); *at;) {
        uint32_t codepoint = utf8_next(&at);
        line += codepoint == '\n' && !stray;
        stray += codepoint == UTF8_INVALID;
        valid += codepoint >= 0x80 && codepoint != UTF8_INVALID;
    }
    return text_check(&copy, err) &&
           (valid < stray || !valid ||
            fail(err, EINVAL, "line %zu has a byte that is not UTF-8, as the rest is", line));
}

char *decode_text(const uint8_t *bytes, size_t size, struct error *err)
{
    AUTO_FREE struct text text = {0};
    size_t mark;
    const char *encoding = evident_encoding(bytes, size, &mark);
    if (decode(encoding ? encoding : "UTF-8", bytes + mark, size - mark, &text)) {
        text_cut(&text, 0);
        if (!encoding && !check_unmixed(bytes, size, err))
            return NULL;
        if (encoding || decode("CP1252", bytes, size, &text)) {
            error_set(err, EINVAL, "the text is not valid %s; save it as UTF-8",
                      encoding ? encoding : "UTF-8 or Windows-1252");
            return NULL;
        }
    }
    if (strlen(text_string(&text)) == text.count)
        return text_take(&text, err);
    error_set(err, EINVAL, "it holds a NUL byte, so it is not a text file");
    return NULL;
}

char *decode_text_file(const uint8_t *bytes, size_t size, struct error *err)
{
    char *text = decode_text(bytes, size, err);
    if (!text || unify_line_ends(text, err))
        return text;
    free(text);
    return NULL;
}

static bool check_western(const uint8_t *bytes, size_t size, struct error *err)
{
    AUTO_FREE struct text text = {0};
    size_t odd = first_unwestern(bytes, size), line = 1;
    if (odd == size || !decode("UTF-8", bytes, size, &text))
        return text_check(&text, err);
    struct error mixed;
    if (!check_unmixed(bytes, size, &mixed))
        return fail(err, mixed.code, "%s; mend it, or name a code page with --encoding",
                    mixed.text);
    for (size_t i = 0; i < odd; i++)
        line += bytes[i] == '\n' || (bytes[i] == '\r' && bytes[i + 1] != '\n');
    return fail(err, EINVAL,
                "line %zu is neither UTF-8 nor Western text; name the table's encoding with "
                "--encoding, such as CP1251, CP932 or CP949",
                line);
}

char *decode_table(const uint8_t *bytes, size_t size, const char *encoding, struct error *err)
{
    AUTO_FREE struct text text = {0};
    iconv_t converter;
    size_t mark;
    if (evident_encoding(bytes, size, &mark) && (mark || !encoding))
        return decode_text_file(bytes, size, err);
    if (!encoding)
        return check_western(bytes, size, err) ? decode_text_file(bytes, size, err) : NULL;
    if (!*encoding || strchr(encoding, '/') || !converter_open(&converter, "UTF-8", encoding)) {
        error_set(err, EINVAL, "--encoding: '%s' is unknown; `iconv -l` lists them", encoding);
        return NULL;
    }
    iconv_close(converter);
    if (decode(encoding, bytes, size, &text)) {
        error_set(err, EINVAL, "the table is not valid %s; see --encoding", encoding);
        return NULL;
    }
    return text_check(&text, err)
               ? decode_text_file((const uint8_t *)text_string(&text), text.count, err)
               : NULL;
}
