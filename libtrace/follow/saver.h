/* Writes dated traces of a followed spool, one at a time, in a thread beside the follower. */
#pragma once

#include "libtrace/spool/pack.h"

#include <pthread.h>
#include <stdatomic.h>

enum {
    /* So that a service that keeps crashing cannot fill the disk. */
    MOST_UNASKED_SAVES = 8
};

/* Start from zero, with the first three. */
struct saver {
    const char *spool, *output;
    void (*say)(const char *sentence);
    struct pack_moment moment;
    bool was_asked, has_thread;
    _Atomic bool is_busy; /* its release store passes `unasked` back */
    pthread_t thread;
    char *unasked[MOST_UNASKED_SAVES]; /* a ring */
    size_t unasked_count;
};

/* While it is, journals may grow, but nothing may be thinned or removed. */
bool saver_is_busy(const struct saver *saver);

/* It must not be busy. */
void saver_start(struct saver *saver, struct pack_moment moment, bool was_asked);

void saver_wait(struct saver *saver);

/* Gives the output a dated name too, under which the next run leaves it alone. */
void saver_keep_output(const struct saver *saver, uint64_t time);

void saver_free(struct saver *saver);
