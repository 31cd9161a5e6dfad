#include "disk/partition_type.h"

#include "host/ini.h"

#include <stdio.h>
#include <strings.h>
#include <uuid/uuid.h>

#define BASIC_DATA "EBD0A0A2-B9E5-4433-87C0-68B6B72699C7"
#define EFI_SYSTEM "C12A7328-F81F-11D2-BA4B-00A0C93EC93B"
#define EXTENDED_BOOT "BC13C2FF-59E6-4262-A352-B275FD6F7172"
#define LINUX_DATA "0FC63DAF-8483-4772-8E79-3D69D8477DE4"

/* Of the names for one type, the first is the one that is suggested. */
static const struct named_type {
    const char *name;
    uint8_t byte;
    const char *guid;
} named_types[] = {
    {.name = "esp", .byte = 0xEF, .guid = EFI_SYSTEM},
    {.name = "efi", .byte = 0xEF, .guid = EFI_SYSTEM},
    {.name = "uefi", .byte = 0xEF, .guid = EFI_SYSTEM},
    {.name = "u", .byte = 0xEF, .guid = EFI_SYSTEM},
    {.name = "xbootldr", .byte = 0xEA, .guid = EXTENDED_BOOT},
    {.name = "linux", .byte = 0x83, .guid = LINUX_DATA},
    {.name = "l", .byte = 0x83, .guid = LINUX_DATA},
    {.name = "fat32", .byte = 0x0C, .guid = BASIC_DATA},
    {.name = "fat32-lba", .byte = 0x0C, .guid = BASIC_DATA},
    {.name = "fat32-chs", .byte = 0x0B, .guid = BASIC_DATA},
    {.name = "fat16", .byte = 0x06, .guid = BASIC_DATA},
    {.name = "fat16-lba", .byte = 0x0E, .guid = BASIC_DATA},
    {.name = "fat12", .byte = 0x01, .guid = BASIC_DATA},
};

/* A GUID stores its first three groups with the lowest byte first. */
struct guid guid_from_uuid(const uint8_t uuid[GUID_SIZE])
{
    struct guid guid;
    memcpy(guid.bytes, uuid, GUID_SIZE);
    put_le32(guid.bytes, get_be32(uuid));
    put_le16(guid.bytes + 4, get_be16(uuid + 4));
    put_le16(guid.bytes + 6, get_be16(uuid + 6));
    return guid;
}

/* Gives zeros if TEXT is no GUID. */
static struct guid parse_guid(const char *text)
{
    uuid_t uuid;
    return uuid_parse(text, uuid) == 0 ? guid_from_uuid(uuid) : (struct guid){0};
}

/* Gives 0 if TEXT is not one or two hexadecimal digits. */
static uint8_t parse_byte(const char *text)
{
    const char *digits = strncasecmp(text, "0x", 2) == 0 ? text + 2 : text;
    size_t length = strspn(digits, "0123456789abcdefABCDEF");
    return length <= 2 && !digits[length] ? (uint8_t)strtoul(digits, NULL, 16) : 0;
}

bool partition_type_parse(const char *text, struct partition_type *type, struct error *err)
{
    *type = (struct partition_type){.byte = parse_byte(text), .guid = parse_guid(text)};
    for (size_t i = 0; i < COUNT_OF(named_types); i++)
        if (key_is(text, named_types[i].name)) {
            type->byte = named_types[i].byte;
            type->guid = parse_guid(named_types[i].guid);
        }

    if (!type->byte && !guid_is_set(&type->guid))
        return fail(err, EINVAL,
                    "'%s' is not a partition type: give an MBR's byte from 01 to ff, a GPT's GUID, "
                    "or one of esp, xbootldr, linux, fat12, fat16, fat16-lba, fat32 and fat32-chs",
                    text);
    if (type->byte == TYPE_GPT || is_extended_type(type->byte))
        return fail(
            err, EINVAL,
            "type %02x holds further partitions, so no system would look in it for a volume",
            type->byte);

    snprintf(type->text, sizeof type->text, "%s", text);
    return true;
}

const char *partition_type_name(const struct partition_type *type)
{
    for (size_t i = 0; i < COUNT_OF(named_types); i++) {
        struct guid guid = parse_guid(named_types[i].guid);
        if (type->byte ? type->byte == named_types[i].byte : guid_equal(&type->guid, &guid))
            return named_types[i].name;
    }
    return NULL;
}

struct guid partition_type_guid(const struct partition_type *type)
{
    return guid_is_set(&type->guid) ? type->guid : parse_guid(BASIC_DATA);
}
