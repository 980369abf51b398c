/* Thins a journal's pieces: leaves out blocks that have been freed, each with its allocation and
 * its release. Live blocks always stay, and so do those that a child inherited.
 *
 * There are two generations. A piece that leaves the window goes through the sieve, once. What
 * passes that is weighed with all of the past, whenever the past is over its budget. Each such pass
 * leaves out most of what could go, so that few records are read by more than one. */
#pragma once

#include "libtrace/spool/journal.h"

/* The first piece that is not in the past, of what was freed before `time`. If that is after its
 * end, it joins the past. It commits; after a failure, load the journal again. */
bool thin_next_piece(struct journal *journal, const struct spool_entry *entry, uint64_t time,
                     struct error *error);

enum thinning_depth {
    THIN_NO_FURTHER,
    THIN_HARD, /* at most half stay of the records that were not known to be needed */
    THIN_TO_LIVE_BLOCKS,
};

/* Turns all of a past into one piece. */
struct past_pass;

/* Takes a piece's number from the journal. If that can change before the pass ends, commit it. */
struct past_pass *past_pass_begin(struct journal *journal, const struct spool_entry *entry,
                                  enum thinning_depth depth);

/* It uses neither the journal nor the entry, so another thread may go on with those, as long as it
 * leaves the pieces that the past had. */
void past_pass_run(struct past_pass *pass);

/* Commits, unless the journal is not loaded, and frees the pass. After a failure, load the journal
 * again. */
bool past_pass_end(struct past_pass *pass, struct journal *journal, struct error *error);
