/* A followed spool: its images with their journals, as of the latest look. Trouble with one image
 * is a warning; its journal is then as at its last commit, and is tried again a little later. */
#pragma once

#include "libtrace/follow/intake.h"
#include "libtrace/spool/journal_folder.h"
#include "support/string_list.h"

/* Times are nanoseconds since 1970. */
struct followed {
    struct spool_entry *entry;
    struct journal journal;
    struct stack_table stacks;
    bool is_loaded, has_more;
    bool has_pass; /* its past is being thinned beside the follower */
    uint64_t retry_time;
    uint64_t resting_bytes; /* of its file, after the last intake */
    uint64_t found_grown;   /* when that had last grown by enough for another */
    uint64_t found_ended;   /* 0 while it runs */
    uint64_t death;         /* the same, if it was seen to run and was killed */
};

/* Start from zero, with the first four. */
struct store {
    const char *spool;
    void (*warning)(const char *sentence);
    uint64_t piece_bytes;
    bool tells_of_stops;
    bool has_reserve;            /* or has found that it cannot be made */
    struct string_list warnings; /* each is given once */
    struct journal_folder folder;
    struct spool_listing listing;
    struct followed *images; /* as the listing's entries */
    bool has_news_of_loss;   /* a process with a journal was killed, or could not go on recording */
};

/* Close it whatever the result. */
bool store_open(struct store *store, struct error *error);
void store_close(struct store *store);

void store_warn(struct store *store, const char *sentence);

/* After a failure with the image's journal. */
void store_give_up_on(struct store *store, struct followed *image, const struct error *error);

/* A failure leaves the last listing. */
bool store_look(struct store *store, uint64_t now, struct error *error);

/* One intake from each image that has enough for one; with `is_urgent`, from each whose journal a
 * trace of this moment needs. True if there is more. */
bool store_take_in(struct store *store, struct horizon horizon, bool is_urgent);

/* Lets the tracers count only what is on the disk against their limit. */
void store_return_room(const struct store *store);

/* Deletes an image's file and its journal. */
void store_remove(struct followed *image);

static inline bool followed_is_removed(const struct followed *image)
{
    return !*image->entry->path;
}

/* The latest that is known of an image that has ended or stopped. */
uint64_t followed_end(const struct followed *image);
