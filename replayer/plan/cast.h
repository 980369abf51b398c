/* The processes that a replay has: when each lives, and which forks which. */
#pragma once

#include "libtrace/format/reader.h"

#define NO_PROCESS UINT32_MAX

enum {
    /* The planner holds a reader for each generation, and an event names one in a byte. */
    MOST_GENERATIONS = 255
};

/* A recording's past is squeezed to at most a quarter of its window's length, however long it was.
 * Both are 0 if it has none. */
struct cast_past {
    uint64_t length, real_length;
};

/* A parent comes before its children. Times are on the recording's clock, from the first start. */
struct cast_member {
    const struct trace_image *image;
    uint64_t start, end;
    uint64_t real_start; /* before the past was squeezed */
    struct cast_past past;
    uint32_t parent;                    /* NO_PROCESS if it starts on an empty heap */
    uint32_t first_child, next_sibling; /* in the order of the forks */
    uint32_t family;                    /* the first of its ancestors, or itself */
    uint32_t generation;
    uint32_t heir; /* the child that outlives it the longest, and so keeps its blocks alive */
};

struct cast {
    const struct trace *trace;
    struct cast_member *members;
    uint32_t count;
    uint32_t chosen;
    uint64_t duration, events, records;
    uint64_t shutdown;     /* when the program was told to end; UINT64_MAX if it was not */
    struct cast_past past; /* the window begins at its `length` */
    bool has_threads;
};

/* All processes of the trace, or `chosen` alone. Free the cast either way. */
bool cast_init(struct cast *cast, const struct trace *trace, const struct trace_image *chosen,
               bool alone, struct error *error);
void cast_free(struct cast *cast);

static inline uint64_t cast_squeeze(struct cast_past past, uint64_t real_time)
{
    if (real_time >= past.real_length)
        return real_time - past.real_length + past.length;
    return (uint64_t)((double)real_time / (double)past.real_length * (double)(past.length - 1));
}

/* A time past the image's end makes the reader fail, but only at the end. */
static inline uint64_t cast_time(const struct cast_member *member, const struct trace_event *event)
{
    return event->time < member->image->end_time
               ? cast_squeeze(member->past, member->real_start + event->time)
               : member->end;
}

/* Processes can be set beside each other only by a clock. */
bool trace_has_clock(const struct trace *trace);
