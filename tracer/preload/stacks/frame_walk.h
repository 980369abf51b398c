/* Walks the stack by the rules that one lane has learnt. Each return address remembers the one that
 * last followed it, so most steps need no search, and none waits for the stack to be read.
 *
 * A rule is kept for ever, so walk only while code addresses are unique (unload.h). Unwind tables
 * can be wrong, above all where a coroutine's stack begins, so it reads only pages that it has
 * checked. A signal handler may jump out at any point. */
#pragma once

#include "tracer/preload/stacks/frame_rule.h"

#include <stddef.h>

enum {
    FRAME_BOOK_BUCKET_BITS = 13,
};

struct known_frame {
    uintptr_t address;
    struct frame_rule rule;
    uint16_t likely_caller, next_in_bucket; /* indexes, or 0 */
};

/* All zero is its first state. Only the pages in use are resident. */
struct frame_book {
    uintptr_t checked_start, checked_end; /* whole pages of the stack that was walked last */
    uint16_t count;
    uint16_t buckets[1 << FRAME_BOOK_BUCKET_BITS];
    struct known_frame frames[UINT16_MAX + 1]; /* the first stands for none */
};

/* False if it cannot be learnt just now. */
typedef bool frame_teacher(void *context, uintptr_t return_address, struct frame_rule *rule);

/* Stores up to `most` return addresses, from its own outwards. Returns how many, or 0 if it meets a
 * frame that is unusual, cannot be learnt, or leads to another stack. */
size_t frame_walk(struct frame_book *book, frame_teacher *teacher, void *context, uintptr_t *buffer,
                  size_t most);
