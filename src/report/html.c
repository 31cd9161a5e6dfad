#include "report/html.h"

static const char style[] =
    ":root{color-scheme:light "
    "dark;--ink:#1d2430;--dim:#5b6575;--paper:#fff;--panel:#f2f4f7;--free:#dfe3ea}\n"
    "@media(prefers-color-scheme:dark){:root{--ink:#e6e9ee;--dim:#9aa4b4;--paper:#14181f;--panel:#"
    "1f2530;--free:#333b49}}\n"
    "body{font:15px/1.45 "
    "system-ui,sans-serif;color:var(--ink);background:var(--paper);max-width:1100px;margin:0 "
    "auto;padding:24px 24px 64px}\n"
    "h1{font-size:24px;margin:0}h2{font-size:17px;margin:26px 0 8px}h3{font-size:13px;margin:8px 0 "
    "3px;color:var(--dim)}\n"
    "p,small{color:var(--dim);margin:4px 0;overflow-wrap:anywhere}a{color:inherit}\n"
    ".totals{display:flex;flex-wrap:wrap;gap:12px;margin:16px 0 12px}\n"
    ".totals div{flex:1 1 180px;background:var(--panel);border-radius:6px;padding:10px "
    "14px;border-left:5px solid var(--c)}\n"
    ".totals b{font-size:26px;margin-right:6px}.totals small{display:block}\n"
    ".intact{--c:#17803d}.unverified{--c:#a86400}.damaged,.damage{--c:#c62828}.lost,.note{--c:#"
    "667085}\n"
    "em{font-style:normal;font-size:12px;color:#fff;background:var(--c);border-radius:3px;padding:"
    "1px 6px}\n"
    "table{border-collapse:collapse;width:100%;font-size:14px}th{text-align:left}\n"
    "td,th{padding:3px 12px 3px 0;border-bottom:1px solid "
    "var(--free);vertical-align:top;white-space:nowrap}\n"
    "td.long{white-space:normal;overflow-wrap:anywhere}summary{cursor:pointer;margin:6px 0}\n"
    ".gallery{display:grid;grid-template-columns:repeat(auto-fill,minmax(160px,1fr));gap:12px}\n"
    ".pairs{grid-template-columns:repeat(4,1fr)}.mended{--c:#2563ab}\n"
    "section{content-visibility:auto;contain-intrinsic-size:auto 6000px;margin-bottom:12px}\n"
    "section table{table-layout:fixed}col.s{width:7em}col.m{width:13em}\n"
    "figure{margin:0;font-size:12px;overflow-wrap:anywhere}\n"
    "figure img,figure video{display:block;width:100%;aspect-ratio:4/"
    "3;object-fit:contain;background:var(--panel);border-bottom:3px solid "
    "var(--c);margin-bottom:4px}\n"
    ".zone{display:grid;grid-template-columns:repeat(128,1fr);gap:1px;content-visibility:auto;"
    "contain-intrinsic-size:auto 68px}\n"
    ".zone i{aspect-ratio:1}.zone i:hover{outline:2px solid var(--ink)}\n"
    ".legend span{white-space:nowrap;margin-right:14px}.legend "
    "i{display:inline-block;width:11px;height:11px;margin-right:5px}\n"
    "i{background:var(--free)}i.u{background:#4a86c5}i.d{background:#b3cde8}i.s{background:#173f6b}"
    "i.c{background:#e9b824}\n"
    "i.x{background:#d62828}i.r{background:#a64ccf}i.b{background:#000;box-shadow:inset 0 0 0 1px "
    "#777}i.a{background:none;box-shadow:inset 0 0 0 1px var(--free)}\n";

void html_text(FILE *stream, const char *text)
{
    while (*text) {
        const char *start = text;
        uint32_t codepoint = utf8_next(&text);
        bool is_no_character =
            codepoint == UTF8_INVALID || codepoint == 0xFFFE || codepoint == 0xFFFF;
        if (is_no_character || is_control_char(codepoint))
            fputs("&#xFFFD;", stream);
        else if (codepoint < 0x80 && strchr("&<>\"'", (int)codepoint))
            fprintf(stream, "&#%u;", codepoint);
        else
            fwrite(start, 1, (size_t)(text - start), stream);
    }
}

static void write_title(FILE *stream, const char *element, const char *title,
                        const struct card *card)
{
    fprintf(stream, "<%s>%s: ", element, title);
    html_text(stream, base_name(card->path));
    fprintf(stream, "</%s>\n", element);
}

bool html_begin(FILE *stream, const struct recovery *recovery, const char *title, struct error *err)
{
    const struct card *card = &recovery->opened->card;
    AUTO_FREE struct text kind = {0};
    card_title(card, &kind);
    fputs("<!DOCTYPE html>\n<html lang=\"en\">\n<meta charset=\"utf-8\">\n"
          "<meta http-equiv=\"Content-Security-Policy\" content=\"default-src 'none'; img-src "
          "data: 'self' file:; media-src 'self' file:; style-src 'unsafe-inline'\">\n"
          "<meta name=\"viewport\" content=\"width=device-width\">\n",
          stream);

    write_title(stream, "title", title, card);
    fprintf(stream, "<style>\n%s</style>\n", style);
    write_title(stream, "h1", title, card);
    fprintf(stream, "<p>%s; %s</p>\n", text_string(&kind), flash_title(card->flash));
    return text_check(&kind, err);
}

void html_end(FILE *stream)
{
    fputs("<p><small>Written by ssmfs " PACKAGE_VERSION ".</small></p>\n</html>\n", stream);
}

/* The characters that a path in a URL may have as they are, whatever the locale. */
static bool is_plain_in_url(uint8_t c)
{
    bool is_letter = (c >= 'a' && c <= 'z') || (c >= 'A' && c <= 'Z');
    return is_letter || (c >= '0' && c <= '9') || strchr("/-._~", c);
}

void html_url(const char *path, FILE *stream)
{
    for (const uint8_t *at = (const uint8_t *)path; *at; at++)
        fprintf(stream, is_plain_in_url(*at) ? "%c" : "%%%02X", *at);
}

void html_link(const char *path, FILE *stream)
{
    fputs("<a href=\"", stream);
    html_url(path, stream);
    fputs("\">", stream);
}
