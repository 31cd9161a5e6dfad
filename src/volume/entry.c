#include "volume/entry.h"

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
