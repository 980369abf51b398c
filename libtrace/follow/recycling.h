/* Gives the disk space of a spool's packed chunks back, and has pages ready for its next ones. */
#pragma once

#include "libtrace/spool/journal.h"

/* Those that the last commit took. Harmless to repeat. Updates the entry's `bytes`. */
bool recycle_spent_chunks(struct journal *journal, struct spool_entry *entry, struct error *error);
