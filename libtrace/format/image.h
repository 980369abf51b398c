/* What a trace says of one process image (a program between exec and exit, or the next exec),
 * apart from its events. Every string is a user's text, in any bytes but NUL. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define TRACE_MAX_IMAGES (UINT32_C(1) << 20)
#define TRACE_MAX_MODULES (UINT32_C(1) << 16)
#define TRACE_MAX_STACKS (UINT32_C(1) << 24)
#define TRACE_MAX_STACK_DEPTH 256
#define TRACE_MAX_BUILD_ID 64
#define TRACE_NO_MODULE UINT32_MAX
/* A smaller process is mostly stack and libraries' data, and its reach says nothing. */
#define TRACE_LEAST_BYTES_FOR_REACH (UINT64_C(2) << 20)

/* The note of an image whose first calls were not recorded, in the words of version 1. */
#define TRACE_NOTE_NO_PAST "the recording began after a delay, without earlier blocks"

/* Known when the image begins. */
struct trace_origin {
    const char *source;         /* "record", "synth", or the name of an imported format */
    const char *const *command; /* NULL-terminated words; a writer takes NULL for none */
    uint64_t pid, parent_pid;   /* 0 if unknown */
    uint64_t start_time;        /* nanoseconds after the recording began */
    uint64_t stack_every;       /* 0: no stacks; N: one allocation in N has one */
    /* It began, at `start_time`, with a copy of another image's heap. False where the source cannot
     * tell. A fork through a process that has no image is credited to the nearest one that has. */
    bool is_forked;
    uint32_t forked_from;     /* that image's number, below this one's; 0 if the point is unknown */
    uint32_t fork_thread;     /* its thread that forked, which this image's thread 0 continues */
    uint64_t fork_record;     /* its records before the fork */
    uint64_t inherited_bytes; /* live then, with what it had itself inherited and not released */
    /* Nanoseconds from its start to the recording's window; 0 if it began inside. Its records
     * before that time are its past, which may be thinned and serves only to build the heap. */
    uint64_t window_start;
};

/* Calls that succeeded. free(NULL) is none; every form of realloc counts as realloc. */
struct trace_calls {
    uint64_t malloc, calloc, realloc, aligned, free;
};

/* Follows from the events alone. */
struct trace_counts {
    uint64_t events;  /* the sum of `calls` */
    uint64_t records; /* every trace_event: also thread starts and ends, and implied frees */
    struct trace_calls calls;
    uint64_t cross_thread_frees; /* frees and reallocs of another thread's block */
    uint64_t unknown_frees;      /* frees and reallocs of a block from before the trace */
    uint64_t implied_frees;
    uint64_t peak_live_bytes;
    uint64_t peak_record; /* the peak is first reached after this many records */
    uint64_t end_live_bytes, end_live_blocks;
    uint64_t slots; /* the most blocks live at once; every slot is below it */
    uint64_t threads, most_threads_alive;
    uint64_t duration;        /* the last event's time; 0 where the source has no clock */
    uint64_t inherited_frees; /* frees and reallocs of an ancestor's block; none is unknown */
};

struct trace_image {
    uint32_t number; /* from 1, in file order: what --process takes */
    struct trace_origin origin;
    uint64_t time_step; /* nanoseconds; times are multiples of it */
    struct trace_counts counts;
    const char *incomplete;   /* NULL if the image is complete; otherwise why not */
    const char *const *notes; /* NULL-terminated sentences: what the source could not tell */
    const char *title;        /* as ps shows it; "" if unknown */
    const char *own_malloc;   /* the library that the program links for malloc; "" for libc's */
    /* Nanoseconds from its beginning to its exit, exec or death, or to the end of the recording if
     * it outlived that. Never below `counts.duration`, and equal to it unless the end is known. */
    uint64_t end_time;
    bool end_is_known;
    uint64_t shutdown_time; /* likewise, to when the recorder told the program to end; or 0 */
    uint64_t cpu_time;      /* nanoseconds, user and system, while it was recorded; 0 if unknown */
    /* The most anonymous memory that the kernel showed, less what it had at its fork; and how much
     * of that lies where malloc ever put a block. Each is 0 if unknown. */
    uint64_t anonymous_bytes, malloc_reach_bytes;
    const char *deep_bound; /* the first library that it loaded with RTLD_DEEPBIND, or "" */
    /* Of its past: the events that are among `counts.events`, and those that thinning left out. */
    uint64_t past_events, dropped_events;
};

static inline uint64_t trace_window_events(const struct trace_image *image)
{
    return image->counts.events - image->past_events;
}

/* Stored in trace files. */
enum trace_absence {
    TRACE_ABSENT_NOT_ENTERED = 0, /* static or setuid, as a rule */
    TRACE_ABSENT_ENVIRONMENT = 1,
    TRACE_ABSENT_NO_SPOOL = 2,
    TRACE_ABSENT_SECCOMP = 3,
    TRACE_ABSENT_OWN_MALLOC = 4,
    TRACE_ABSENCE_COUNT
};

/* Processes of the recording whose calls the trace lacks. */
struct trace_missed {
    const char *name;   /* "" if unknown */
    uint64_t processes; /* that have no image; 0 if this is what an image lacks */
    enum trace_absence reason;
    bool is_measured;              /* if not, the figures below are unknown */
    uint64_t start_time, end_time; /* nanoseconds after the recording began */
    uint64_t anonymous_bytes, cpu_time;
};

struct trace_module {
    const char *path;
    uint8_t build_id[TRACE_MAX_BUILD_ID];
    size_t build_id_size; /* 0 if it has none */
};

/* A return address, relative to its module so that dlclose and address reuse cannot confuse it. */
struct trace_frame {
    uint64_t address; /* as in the ELF file: the run-time address less the load bias */
    uint32_t module;  /* index from 0, or TRACE_NO_MODULE with a run-time address */
};

struct trace_stack {
    const struct trace_frame *frames; /* the allocator's caller first */
    size_t depth;
};
