/* Blocks that end at a page which cannot be touched, each in a mapping of its own. In quarantine
 * all of its pages are shut, so that reads are caught too, and at the instruction that errs. */
#pragma once

#include "liballoc/debug/label.h"

/* The pages of one block, the guard included. */
struct guarded_pages {
    char *start;
    size_t length;
};

/* From the constructor: reports faults in guarded blocks, until the program sets its own handler.
 */
void guard_start(void);

/* Zeroed, with room for a label. NULL if this block is to have no guard. */
void *guard_allocate(size_t size, size_t alignment);

/* These two read the label. */
struct guarded_pages guard_pages_of(const void *block);
char *guard_end(const void *block);

bool guard_seal(struct guarded_pages pages);
bool guard_open_label(const void *block);
void guard_release(struct guarded_pages pages);
