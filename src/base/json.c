#include "base/json.h"

#include "base/text.h"

enum { SCHEMA = 1, SIGNIFICANT_DIGITS = 4 };

/* The output is ASCII only, so that no name can send a control code to a terminal. */
static void dump(struct json_writer *writer, json_t *value)
{
    size_t style = JSON_ENCODE_ANY | JSON_ENSURE_ASCII | JSON_REAL_PRECISION(SIGNIFICANT_DIGITS);
    if (!value || json_dumpf(value, writer->stream, style) != 0)
        writer->failed = true;
    json_decref(value);
}

struct json_writer json_begin(FILE *stream)
{
    fprintf(stream, "{\n  \"schema\": %d", SCHEMA);
    return (struct json_writer){.stream = stream};
}

void json_member(struct json_writer *writer, const char *name, json_t *value)
{
    fprintf(writer->stream, ",\n  \"%s\": ", name);
    dump(writer, value);
}

void json_begin_list(struct json_writer *writer, const char *name)
{
    fprintf(writer->stream, ",\n  \"%s\": [", name);
    writer->list_is_empty = true;
}

void json_item(struct json_writer *writer, json_t *value)
{
    fputs(writer->list_is_empty ? "\n    " : ",\n    ", writer->stream);
    writer->list_is_empty = false;
    dump(writer, value);
}

void json_end_list(struct json_writer *writer)
{
    fputs(writer->list_is_empty ? "]" : "\n  ]", writer->stream);
}

bool json_end(struct json_writer *writer, struct error *err)
{
    fputs("\n}\n", writer->stream);
    if (ferror(writer->stream))
        return fail_errno(err, "cannot write the JSON");
    return !writer->failed || fail(err, ENOMEM, "out of memory");
}

json_t *json_with(json_t *array, json_t *item)
{
    if (json_array_append_new(array, item) == 0)
        return array;
    json_decref(array);
    return NULL;
}

json_t *json_text(const char *string)
{
    AUTO_FREE struct text visible = {0};
    if (!string)
        return json_null();
    if (utf8_is_valid(string))
        return json_string(string);
    text_add_visible(&visible, string);
    return visible.failed ? NULL : json_string(text_string(&visible));
}

void json_findings(struct json_writer *writer, const struct findings *findings)
{
    json_begin_list(writer, "findings");
    for (enum layer layer = 0; layer < LAYER_COUNT; layer++)
        vec_each (finding, &findings->list)
            if (finding->layer == layer)
                json_item(writer,
                          json_pack("{ss ss ss}", "layer", layer_name(layer), "severity",
                                    severity_name(finding->severity), "text", finding->text));
    json_end_list(writer);
}
