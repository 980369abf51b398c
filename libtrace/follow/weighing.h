/* Reads an image's past from its beginning, and says what each block is worth keeping. Memory
 * follows the live blocks at their peak, plus two bytes for each record. */
#pragma once

#include "libtrace/follow/thinning_rules.h"
#include "libtrace/spool/journal.h"

enum {
    WORTHLESS = 0,
    /* Between these, each step is half a doubling of a block's weight over how long ago it was
     * freed, so that the recent past stays finer than the distant one. */
    EVEN_WORTH = 128,
    /* It was live at a high-water mark: of its size in its lane, of its lane, or of the image. */
    AT_CLASS_PEAK = 251,
    AT_LANE_PEAK = 252,
    AT_IMAGE_PEAK = 253,
    /* Its lane's first of its size. Allocators adapt to those for good, as glibc's threshold for
     * mmap does, and a thread's first call chooses its arena. */
    FORMATIVE = 254,
    NEEDED = 255, /* it is live, or a child inherited it */
};

/* Of the block that a record ends, and of the one that it begins. */
struct worth {
    uint8_t of_release, of_birth;
};

struct weighing_job {
    const struct journal *journal;
    const struct journal_piece *pieces;
    size_t piece_count;
    uint64_t events; /* of those */
    struct forks_ahead forks;
    bool is_forked;
};

/* One for each record, for the caller to free. NULL on failure. */
struct worth *weigh_past(const struct weighing_job *job, size_t *count, struct error *error);
