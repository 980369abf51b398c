/* What the resident bytes of all processes consist of at one time, and where they lie. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

enum split_time {
    SPLIT_PEAK,
    SPLIT_SETTLED,
    SPLIT_END,
    SPLIT_TIMES,
};

enum heap_part {
    PART_LIVE,     /* asked for, used, and not yet freed */
    PART_COPIES,   /* inherited blocks, where a child no longer shares them with its parent */
    PART_UNUSED,   /* of live blocks, what the program never touched and is resident all the same */
    PART_ROUNDING, /* usable less asked for */
    PART_HEADERS,  /* from a block's usable end to the next multiple of 16 bytes */
    PART_PINNED,   /* all else in the pages that hold some of a live block */
    PART_RETURNABLE,    /* pages that hold none: free, cached, or the allocator's own data */
    PART_UNMAPPED_HUGE, /* as in struct memory_sample */
    PART_UNSEEN,        /* by how much the peak passed the sample that was split */
    HEAP_PARTS,
};

struct heap_parts {
    uint64_t of[HEAP_PARTS];
};

/* How much of a page its live blocks take, with rounding and headers, less what is unused. */
enum fullness {
    FULLNESS_EMPTY,
    FULLNESS_UNDER_25,
    FULLNESS_UNDER_50,
    FULLNESS_UNDER_75,
    FULLNESS_UNDER_90,
    FULLNESS_FULL,
    FULLNESSES,
};

enum {
    MAP_COLUMN_CELLS = 16
};

struct map_stretch {
    uint64_t process, first_cell, cells;
};

/* The resident pages, by process and then by address, cut into columns of equal bytes. A column's
 * cells are shared out among the fullnesses of its pages, the fullest first. So at any scale each
 * fullness keeps its true area, where a mean would blur full and empty pages into half-full ones.
 */
struct heap_map {
    uint64_t cell_bytes;
    char *cells; /* an enum fullness each, as a digit; NULL or "" if there is no map */
    struct map_stretch *processes; /* those that fill a column; none if there is only one */
    size_t processes_count;
};

struct heap_split {
    uint64_t resident_bytes; /* the sum of the parts */
    struct heap_parts parts;
    uint64_t event;
    double seconds; /* on the recording's clock; 0 if the trace has none */
    uint64_t processes;
    uint64_t untouched_bytes;             /* live but not resident, and so in no part */
    uint64_t huge_bytes, lazy_free_bytes; /* of the resident bytes */
    struct heap_map map;
};

static inline bool has_split(const struct heap_split *split)
{
    return split->map.cell_bytes > 0;
}

void heap_split_free(struct heap_split *split);
