/* One image's journal: the calls that a follower has taken out of its file, merged and compressed,
 * and the place from which the file goes on. docs/spool-format.md describes its files.
 *
 * Only a commit changes what it holds, and that renames one small file, the index. Whatever the
 * index does not name is waste; whatever it replaces is removed only afterwards. So the journal and
 * the rest of the file hold each call once, whenever their writer is killed. */
#pragma once

#include "libtrace/spool/listing.h"

/* A file of calls. Times are the image's. */
struct journal_piece {
    uint64_t number; /* from 1; 0 is the file of stacks */
    uint64_t bytes, records;
    uint64_t events, dropped; /* as recorded, and how many of those thinning left out */
    uint64_t first_time, last_time;
};

struct journal {
    int folder; /* not its own */
    char name[48];
    struct journal_piece stacks;
    struct journal_piece *pieces; /* oldest first */
    size_t piece_count, piece_capacity;
    uint64_t past_pieces;    /* the first ones, which are thinned */
    uint64_t needed_records; /* of those, what the last thinning of them all could not drop */
    uint64_t last_number;    /* of any piece */
    uint64_t complete_until; /* since 1970; UINT64_MAX once the file has no more */
    uint64_t death;          /* since 1970, if the follower saw it killed */
    uint64_t is_damaged;     /* the spool's file */
    struct merge_state merge;
    struct spool_extent *spent; /* of the file: taken, and perhaps not yet given back */
    size_t spent_count;
};

/* It is empty if there is none, or if `folder` is -1. Free it whatever the result. */
bool journal_load(struct journal *journal, int folder, const struct spool_entry *entry,
                  struct error *error);
void journal_free(struct journal *journal);

/* After a failure the journal must be loaded again. */
bool journal_commit(struct journal *journal, struct error *error);

/* With the flags of open(), which follows no link. -1 on failure. */
int journal_open_piece(const struct journal *journal, uint64_t number, int flags,
                       struct error *error);
void journal_remove_piece(const struct journal *journal, uint64_t number);
void journal_remove(const struct journal *journal);

/* Whether the file of this name in the folder is one of the journal's. */
bool journal_has_file(const struct journal *journal, const char *name);

uint64_t journal_last_time(const struct journal *journal);
