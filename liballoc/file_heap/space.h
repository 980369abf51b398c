/* Allocation within a file heap: segregated lists, splitting and immediate merging.
 *
 * The lists are scratch. Each function orders its commits so that the file is a valid heap after
 * every one; free neighbours are valid, and are merged when the heap is next opened. A record that
 * a merge swallows is marked free first, so no stale word can pass for a block in use. */
#pragma once

#include "liballoc/file_heap/format.h"

enum {
    SPACE_STEP_BITS = 3, /* eight lists for each power of two */
    SPACE_LIST_COUNT = SEALED_VALUE_BITS << SPACE_STEP_BITS
};

/* Records are named by their place in the file. */
struct space {
    struct file_header *file;
    uint64_t last;
    uint64_t lists[SPACE_LIST_COUNT];
};

/* For a file that format_check has passed. */
void space_rebuild(struct space *space, struct file_header *file);

/* Puts a record of at least `size` bytes in use, or returns 0. Unless `thorough`, it takes constant
 * time, and may overlook a record that is only just large enough. */
uint64_t space_take(struct space *space, uint64_t size, bool thorough);

void space_release(struct space *space, uint64_t place);

/* How large the free record at the end is, or 0. */
uint64_t space_free_at_end(const struct space *space);

/* Moves the heap's end out, within the file, by at least LEAST_RECORD. */
void space_extend(struct space *space, uint64_t end);
