#include "recover/optional.h"

#include "host/outdir.h"

bool recovery_excuse(struct recovery *recovery, const char *path, const char *loss,
                     struct error *err)
{
    if (err->code == EINTR)
        return false;

    struct findings *reported = &recovery->checked.findings;
    add_warning(reported, LAYER_FILES, "%s: %s: %s", path, loss, err->text);
    add_warning(&recovery->warnings, LAYER_FILES, "%s: %s: %s", path, loss, err->text);
    return findings_check(reported, err) && findings_check(&recovery->warnings, err);
}

uint64_t recovery_room(const struct recovery *recovery)
{
    uint64_t room = output_limit(recovery->options.max_output, recovery_card_bytes(recovery));
    vec_each (file, &recovery->files)
        room -= MIN(room, recovered_size(file));
    return room;
}
