/* The frame of every operation, which makes it happen entirely or not at all. */
#include "fs/fat/internal.h"
#include "fs/fat/write.h"

bool change_begin(struct fat_volume *volume, struct error *err)
{
    if (!fat_is_changeable(volume, NULL, err))
        return false;
    undo_start(&volume->undo, volume->common.disk);
    volume->common.disk = &volume->undo.disk;
    fat_table_start_journal(&volume->table);
    return true;
}

bool change_flush_table(struct fat_volume *volume, struct error *err)
{
    return !volume->table.dirty[DIRTY_IN_SECOND].end ||
           fat_table_flush(&volume->table, volume->common.disk, err);
}

bool change_conclude(struct fat_volume *volume, struct error *err)
{
    if (volume->table.pending.count) {
        if (!fat_table_foresee_conclusion(&volume->table, volume->common.disk, err) ||
            !disk_flush(volume->common.disk, FLUSH_BARRIER, err))
            return false;
        fat_table_conclude(&volume->table);
    }
    return change_flush_table(volume, err) && disk_flush(volume->common.disk, FLUSH_VISIBLE, err);
}

bool change_end(struct fat_volume *volume, bool is_written, struct error *err)
{
    bool done = is_written && change_conclude(volume, err);
    volume->common.disk = volume->undo.below;
    if (done) {
        fat_table_drop_journal(&volume->table);
        return true;
    }

    volume->state = fat_table_revert(&volume->table) ? VOLUME_UNDOING : VOLUME_HALTED;
    fat_resume(volume);
    return false;
}

void fat_resume(struct fat_volume *volume)
{
    struct error ignored;
    if (volume->state == VOLUME_UNDOING && undo_writes(&volume->undo, &ignored))
        volume->state = VOLUME_READY;
}
