/* The command line that GNU ddrescue notes at the top of its mapfile.
 *
 * It is the only record of --input-position and --output-position, without which the map of a
 * partition that was rescued to a file of its own would put every hole in the wrong place. */
#pragma once

#include "image/mapfile.h"

struct ddrescue_command {
    bool is_known;                            /* the line was ddrescue's own */
    uint64_t input_position, output_position; /* in bytes */
    char outfile[MAPFILE_NAME_SIZE];          /* without its folder */
};

/* LINE has LENGTH bytes, and is what follows "# Command line:". A line of another program, such as
 * ddrescuelog, leaves COMMAND zeroed. Fails if a position is not a number that ddrescue takes. */
bool ddrescue_command_parse(const char *line, size_t length, struct ddrescue_command *command,
                            struct error *err);
