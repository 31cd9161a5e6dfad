/* Saying what is wrong with an acquisition's segments. */
#include "base/text.h"
#include "image/ewf_acquisition.h"
#include "image/ewf_names.h"

static void describe_absent(const struct ewf_acquisition *acquisition, uint32_t first,
                            uint32_t last, struct findings *findings)
{
    const char *named = acquisition->files.items[0].path;
    AUTO_FREE struct text names = {0};
    ewf_add_name_of_number(&names, named, first);
    if (first == last) {
        add_damage(findings, LAYER_CONTAINER, "the E01's segment %s is absent",
                   text_string(&names));
        return;
    }
    text_add_string(&names, " to ");
    ewf_add_name_of_number(&names, named, last);
    add_damage(findings, LAYER_CONTAINER, "the E01's segments %s are absent", text_string(&names));
}

static void describe_member(const struct ewf_acquisition *acquisition, const struct ewf_file *file,
                            struct findings *findings)
{
    const struct ewf_segment *segment = &file->segment;
    const char *name = base_name(file->path);
    if (segment->is_short)
        add_damage(findings, LAYER_CONTAINER, "the E01's segment %s is cut short", name);
    else if (segment->is_damaged)
        add_damage(findings, LAYER_CONTAINER,
                   "the E01's segment %s has damaged headers or chunk tables", name);

    uint64_t held = (uint64_t)segment->chunks.count * ewf_chunk_size(&acquisition->geometry);
    if (!file->is_placed && held)
        add_damage(findings, LAYER_CONTAINER,
                   "the E01's segment %s is unplaced: its place cannot be counted from either end "
                   "of the medium, so its %s are not used",
                   name, size_text(held).text);
}

static void describe_left_out(const struct ewf_file *file, struct findings *findings)
{
    const char *name = base_name(file->path);
    switch (file->standing) {
    case EWF_UNOPENED:
        add_warning(findings, LAYER_CONTAINER, "%s is left out of the E01: it cannot be opened: %s",
                    name, strerror(file->open_error));
        break;
    case EWF_FOREIGN:
        add_warning(findings, LAYER_CONTAINER,
                    "%s is left out of the E01: it is of another acquisition, or too damaged to "
                    "show that it is of this one",
                    name);
        break;
    case EWF_MISNAMED:
        add_warning(
            findings, LAYER_CONTAINER,
            "%s is left out of the E01: despite its name, it says that it is segment %" PRIu32,
            name, file->number);
        break;
    case EWF_SURPLUS:
        add_warning(findings, LAYER_CONTAINER,
                    "%s is left out of the E01: as segment %" PRIu32
                    ", it repeats another or comes after the last",
                    name, file->number);
        break;
    case EWF_MEMBER:
        break;
    }
}

/* The last segment lists the sectors that could not be acquired, after all its chunks. */
static void describe_end(const struct ewf_acquisition *acquisition, struct findings *findings)
{
    const struct ewf_file *highest = *vec_last(&acquisition->members);
    if (highest->segment.reaches_end && !highest->segment.is_last) {
        AUTO_FREE struct text name = {0};
        ewf_add_name_of_number(&name, acquisition->files.items[0].path, highest->number + 1);
        add_damage(findings, LAYER_CONTAINER, "the E01's segment %s is absent, as are any after it",
                   text_string(&name));
    }
    if (!highest->segment.is_last || highest->segment.errors_are_lost)
        add_damage(findings, LAYER_CONTAINER,
                   "the E01's list of sectors that could not be acquired is lost, so any such "
                   "sector cannot be told from one of zeros");
}

void ewf_describe_segments(const struct ewf_acquisition *acquisition, struct findings *findings)
{
    vec_each (file, &acquisition->files)
        describe_left_out(file, findings);

    uint32_t expected = 1;
    vec_each (member, &acquisition->members) {
        if ((*member)->number > expected)
            describe_absent(acquisition, expected, (*member)->number - 1, findings);
        describe_member(acquisition, *member, findings);
        expected = (*member)->number + 1;
    }
    if (acquisition->members.count)
        describe_end(acquisition, findings);

    if (acquisition->is_miscounted)
        add_damage(findings, LAYER_CONTAINER,
                   "the chunks in the E01's segments do not add up to the size of the medium; the "
                   "acquisition was ended early, or a segment is of another");
}
