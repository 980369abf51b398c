/* High-water marks of live bytes: for each lane, and for each class of sizes in it. They say how
 * far a thread's arena, caches and pages of one size have been stretched, which allocators seldom
 * undo. A block counts for the lane that allocated it. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

enum {
    SIZE_CLASSES = 128, /* four to a doubling; the last has all from 56 GiB */
    WHOLE_LANE = SIZE_CLASSES,
};

struct mark {
    uint64_t bytes, most_bytes;
    uint32_t set_at;    /* the record that reached `most_bytes` */
    uint32_t witnesses; /* the user's; 0 at first */
};

/* Start from zero. */
struct marks {
    struct mark **lanes;
    size_t lane_capacity;
};

struct mark *marks_add_lane(struct marks *marks, size_t lane);
void marks_free(struct marks *marks);

/* By size class, and then WHOLE_LANE. They never move. */
static inline struct mark *marks_of_lane(struct marks *marks, size_t lane)
{
    return lane < marks->lane_capacity && marks->lanes[lane] ? marks->lanes[lane]
                                                             : marks_add_lane(marks, lane);
}

static inline unsigned size_class_of(uint64_t size)
{
    const unsigned least_top = 4;
    size |= size < 1U << least_top ? 1U << least_top : 0;
    unsigned top = 63 - (unsigned)__builtin_clzll(size);
    unsigned class = 4 * (top - least_top) + (unsigned)(size >> (top - 2) & 3);
    return class < SIZE_CLASSES ? class : SIZE_CLASSES - 1;
}

/* True if that sets the mark. */
static inline bool mark_add(struct mark *mark, uint64_t size, uint32_t record)
{
    mark->bytes += size;
    if (mark->bytes <= mark->most_bytes)
        return false;
    mark->most_bytes = mark->bytes;
    mark->set_at = record;
    return true;
}

/* True if the block was live when the mark was last set. */
static inline bool mark_take(struct mark *mark, uint64_t size, uint32_t birth_record)
{
    mark->bytes -= size;
    return birth_record <= mark->set_at;
}
