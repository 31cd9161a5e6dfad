/* libarchive is loaded only when it is needed, since it brings eleven more libraries along. Its
 * functions are called through the members of a `struct libarchive`, which have their names. */
#pragma once

#include "host/library.h"

#include <archive.h>
#include <archive_entry.h>

// clang-format off
#define ARCHIVE_FUNCTIONS(X) \
    X(archive_entry_filetype) X(archive_entry_hardlink) \
    X(archive_entry_mtime) X(archive_entry_pathname) \
    X(archive_entry_perm) X(archive_entry_size) \
    X(archive_error_string) X(archive_format) \
    X(archive_read_data) X(archive_read_data_block) \
    X(archive_read_free) X(archive_read_new) \
    X(archive_read_next_header) X(archive_read_open) \
    X(archive_read_set_seek_callback) X(archive_read_support_filter_bzip2) \
    X(archive_read_support_filter_gzip) X(archive_read_support_filter_xz) \
    X(archive_read_support_filter_zstd) X(archive_read_support_format_7zip) \
    X(archive_read_support_format_cpio) X(archive_read_support_format_raw) \
    X(archive_read_support_format_tar) X(archive_read_support_format_zip)
// clang-format on

struct libarchive {
    ARCHIVE_FUNCTIONS(LIBRARY_MEMBER)
};

static inline bool libarchive_load(struct libarchive *lib, struct error *err)
{
    static const char *const names[] = {ARCHIVE_FUNCTIONS(LIBRARY_NAME) NULL};
    return library_load(LIBARCHIVE_SONAME, names, lib, err);
}
