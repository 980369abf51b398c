/* A pass is one way to perform the plan's calls. Each measures one thing, so that none disturbs
 * another. All but `perform` may be NULL. */
#pragma once

#include "replayer/worker/lanes.h"

#include <string.h>

enum {
    /* So many words after any operation may be read, even past the end of a segment. */
    LOOK_AHEAD_WORDS = 32
};

struct pass {
    bool is_timed;                      /* the allocator's start-up is then done beforehand */
    void (*prepare)(struct team *team); /* again in a forked child, with its own team */
    void (*perform)(struct lane *lane, const struct call *call);
    /* A faster way through the operations that begin before `stop`. Returns the next. */
    const plan_word *(*run)(struct lane *lane, const plan_word *op, const plan_word *stop);
    void (*list)(struct team *team, int file, uint64_t offset); /* for TURN_LIST */
    void (*forget)(struct team *team); /* what it has measured so far, which was of the past */
    void (*report)(struct team *team); /* after each turn, with every other thread at rest */
    void (*finish)(struct team *team); /* after the trace, before what is left is freed */
};

extern const struct pass speed_pass, latency_pass, memory_pass, check_pass;

/* Takes the seat's turns, all but the end of the last, and leaves the time of the calls there. */
void replay(const struct pass *pass);

void touch_further_pages(char *from, const char *end);

/* Writes to the bytes that a call added to a block, as the program would. */
static inline void touch(enum touch policy, char *block, uint64_t old_size, uint64_t size)
{
    if (policy == TOUCH_NONE || size <= old_size)
        return;
    char *from = block + old_size;
    if (policy == TOUCH_ALL)
        memset(from, 1, size - old_size);
    else
        *(volatile char *)from = 1;
    if (((uintptr_t)from ^ ((uintptr_t)block + size - 1)) >= page_size) {
        if (policy == TOUCH_PAGE)
            touch_further_pages(from, block + size);
        beat(); /* a stride of huge blocks can take long */
    }
}

/* The same for any call. The trace does not tell which pages were unused, so the last are. */
static inline void touch_for_call(enum touch policy, char *block, const struct call *call)
{
    uint64_t unit = policy == TOUCH_ALL ? 0 : 1024;
    if (call->size)
        touch(policy, block, call->old_size - call->old_unused_kib * unit,
              call->size - call->unused_kib * unit);
}
