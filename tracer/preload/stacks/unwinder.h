/* libunwind, loaded privately and kept from everything by which it could harm the program: it gets
 * no descriptors, takes none of the loader's locks, and is never caught half way by a fork. What it
 * allocates is marked as the tracer's own. */
#pragma once

#include "tracer/preload/stacks/frame_walk.h"

enum {
    UNWINDER_MOST_FRAMES = 64,
    UNWINDER_BUFFER_FRAMES = UNWINDER_MOST_FRAMES + 8, /* with the tracer's own */
};

struct lane;

/* One lane's. All zero is its first state. */
struct unwinder {
    uintptr_t buffer[UNWINDER_BUFFER_FRAMES];
    struct frame_book book;
};

struct frames {
    uintptr_t *addresses;
    size_t depth;
};

/* Once, from the tracer's constructor, outside the guard. */
void unwinder_load(void);

/* Before a thread's first stack. In a forked child, gives up libunwind if a thread that is now
 * gone was inside it, and may hold its locks. */
void unwinder_check_inheritance(void);

/* Whether the address lies in libunwind. */
bool unwinder_holds(uintptr_t address);

/* Once, when code may have come to lie where other code was. */
void unwinder_stop_caching(void);

/* Return addresses from the hook's caller outwards, somewhere in the buffer. Where unwinding is
 * not safe, the stack is `caller` alone. Call it with the guard, which it gives up meanwhile. */
struct frames unwinder_capture(struct lane *lane, struct unwinder *unwinder, uintptr_t caller);
