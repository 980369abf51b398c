/* Writes dated traces of a followed spool, one at a time, in a thread beside the follower.
 * Those that nobody asked for say so in their names, and only the latest few of them stay. */
#pragma once

#include "libtrace/follow/side_thread.h"
#include "libtrace/spool/pack.h"

/* Start from zero, with the first three. */
struct saver {
    const char *spool, *output;
    void (*say)(const char *sentence);
    struct pack_moment moment;
    bool was_asked;
    struct side_thread side; /* while it is busy, journals may grow, but nothing may be removed */
};

/* It must not be busy. */
void saver_start(struct saver *saver, struct pack_moment moment, bool was_asked);

/* Gives the output a dated name too, under which the next run leaves it alone. */
void saver_keep_output(const struct saver *saver, uint64_t time);
