#include "volume/entry.h"

static int64_t in_hundredths(struct file_time time, enum time_zone zone)
{
    return 100 * file_time_seconds(time, zone) + (time.is_known ? time.hundredths : 0);
}

int64_t file_entry_written_at(const struct file_entry *entry, enum time_zone zone)
{
    int64_t created = in_hundredths(entry->created, zone);
    int64_t modified = in_hundredths(entry->modified, zone);
    return created > modified ? created : modified;
}

static char letter_if_set(uint8_t attributes, uint8_t attribute, char letter)
{
    if (attributes & attribute)
        return letter;
    return '-';
}

struct attributes_text attributes_text(uint8_t attributes)
{
    return (struct attributes_text){.text = {letter_if_set(attributes, ATTRIBUTE_FOLDER, 'd'),
                                             letter_if_set(attributes, ATTRIBUTE_READ_ONLY, 'r'),
                                             letter_if_set(attributes, ATTRIBUTE_HIDDEN, 'h'),
                                             letter_if_set(attributes, ATTRIBUTE_SYSTEM, 's'),
                                             letter_if_set(attributes, ATTRIBUTE_ARCHIVE, 'a')}};
}
