/* Making sure that nothing uses a reader's card.
 *
 * Taking a USB reader from its driver would pull the disk from under a mounted volume, and a card
 * that is written during a dump gives one that never existed. So the host's mounts are searched,
 * and each disk of the reader is claimed as a mount would claim it. The claim also finds the mounts
 * of other namespaces, and keeps new ones away for as long as it is held. */
#pragma once

#include "host/store.h"
#include "reader/attached.h"

typedef VEC(struct store) disk_claims;

/* Fails with EBUSY if the card is in use. CLAIMS need releasing even then. */
bool disks_claim(const struct attached_reader *reader, disk_claims *claims, struct error *err);
void disks_release(disk_claims *claims);
