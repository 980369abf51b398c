/* Thins a journal's pieces: leaves out blocks that have been freed, each with its allocation and
 * its release. A realloc ends one block and begins another, and becomes a malloc or a free if only
 * one of them stays. Live blocks always stay, and so do those that a child inherited.
 *
 * A block weighs its life, in calls, times its pages. The lightest go first, and more of them the
 * longer the image has run. Then those go
 * that weigh least for how long ago they were freed, so that the recent past stays finer than the
 * distant one. Memory follows the live blocks, plus two bytes for each record. */
#pragma once

#include "libtrace/spool/journal.h"

enum thinning_depth {
    THIN_SHORT_LIVED,
    THIN_BY_HALF, /* of the records that could go */
    THIN_TO_LIVE_BLOCKS,
};

/* Both commit. After a failure, load the journal again. */

/* The first piece that is not in the past, of what was freed before `time`. If that is after its
 * end, it joins the past. */
bool thin_next_piece(struct journal *journal, const struct spool_entry *entry, uint64_t time,
                     struct error *error);

/* All of the past, into one piece. */
bool thin_past(struct journal *journal, const struct spool_entry *entry, enum thinning_depth depth,
               struct error *error);
