/* The layout of a spool: what the tracer writes while a program runs, and pack reads.
 * docs/spool-format.md describes it in full.
 *
 * A spool is a folder with one file per process image. A file holds lanes: chains of chunks, each
 * written by one thread at a time. Everything is published by a release store after its contents,
 * so a reader sees whole records only, whenever it looks and however the program ended. */
#pragma once

#include <stdatomic.h>
#include <stdint.h>

#define SPOOL_MAGIC UINT64_C(0x0a4c4f4f50535248) /* "HRSPOOL\n" */
#define SPOOL_SUFFIX ".spool"
/* Each of these three is followed by a user's id. */
#define SPOOL_USAGE_PREFIX "usage-"
#define SPOOL_LAUNCHES_PREFIX "launches-"
#define SPOOL_USER_PREFIX "user-" /* a folder, for a user to whom the spool's owner switched */
#define SPOOL_GUESTS "guests"     /* a link to where those folders are, if not in the spool */
#define SPOOL_SIGHTINGS "sightings"
#define SPOOL_JOURNAL "journal" /* a folder, for what a follower has taken out of the files */
#define SPOOL_SHUTDOWN                                                                             \
    "shutdown" /* one word: when the recorder told the program to end, since 1970 */

enum {
    SPOOL_VERSION = 2,
    SPOOL_HEADER_BYTES = 4096, /* no chunk is smaller either */
    /* A chunk of this size can be one huge page in the page cache, which is ten times cheaper to
     * fault in and to write than small ones. */
    SPOOL_HUGE_CHUNK_BYTES = 2 << 20,
    SPOOL_FORECAST_BYTES = 3 * SPOOL_HUGE_CHUNK_BYTES,
    SPOOL_MAX_PAYLOAD_WORDS = 1024,
    SPOOL_STACK_SLOTS = 1 << 16,
    SPOOL_MODULE_SLOTS = 256,
    SPOOL_NO_MODULE = 0xffff,
    SPOOL_FRAME_MODULE_SHIFT = 48,
    SPOOL_SHARED_FRAMES_SHIFT = 32,
    SPOOL_TITLE_BYTES = 128,
    SPOOL_LAUNCH_SLOTS = 255,
};

/* Why a recording ended before its program did. */
enum spool_stop {
    SPOOL_NOT_STOPPED = 0,
    SPOOL_STOP_DURATION = 1,
    SPOOL_STOP_SIZE_LIMIT = 2,
    SPOOL_STOP_DISK_FULL = 3,
    SPOOL_STOP_FILE_SIZE_LIMIT = 4,
    SPOOL_STOP_UNREACHABLE = 5,
    SPOOL_STOP_NO_MEMORY = 6,
    SPOOL_STOP_SECCOMP = 7,
};

enum spool_flag {
    SPOOL_FORKED = 1 << 0,       /* it began with its parent's blocks */
    SPOOL_DELAYED = 1 << 1,      /* it began with the blocks from before the delay */
    SPOOL_NO_UNWINDER = 1 << 2,  /* stacks have one frame only */
    SPOOL_CALLS_MISSED = 1 << 3, /* a signal handler jumped out of a hook */
    SPOOL_ENDED = 1 << 4,        /* `end` holds */
    SPOOL_REPLACED = 1 << 5,     /* that end was an exec */
};

/* Where stamps come from. */
enum spool_clock {
    SPOOL_CLOCK_MONOTONIC = 0,
    SPOOL_CLOCK_COUNTER = 1,
};

struct spool_header {
    _Atomic uint64_t magic; /* stored last */
    uint32_t version;
    uint32_t clock; /* enum spool_clock */
    uint64_t pid, parent_pid;
    uint64_t start_time;          /* nanoseconds since 1970 */
    uint64_t stamp_base;          /* the clock's reading at stamp 0 */
    uint64_t stack_every;         /* 0: no stacks */
    _Atomic uint64_t newest_lane; /* offset of its first chunk; 0 while there is none */
    _Atomic uint32_t stop;        /* enum spool_stop */
    _Atomic uint32_t flags;       /* enum spool_flag */
    uint32_t command_bytes;

    /* From version 2. A forked image's header is followed by its cut: for each of the parent's
     * lanes, oldest first, the offset in the parent's file up to which it was written. */
    uint32_t cut_lanes;
    uint64_t forked_from_pid,
        forked_from_start;                   /* as in that image's header; 0 if there is no cut */
    uint64_t fork_lane;                      /* of the thread that forked, from 1; or 0 */
    uint64_t time_base;                      /* time 0, in nanoseconds since 1970 */
    uint64_t window_end, end;                /* times; the first is UINT64_MAX for none */
    uint64_t cpu_base, cpu_latest;           /* the process's, in nanoseconds */
    uint64_t anonymous_base, anonymous_peak; /* bytes: at the fork, and the most seen */
    /* An offset from which SPOOL_FORECAST_BYTES go to huge chunks or stay unused; or 0. Only a
     * hint, so that a follower can have their pages ready. */
    _Atomic uint64_t forecast;
    uint8_t reserved[88];
    union {
        char shadowed_by_in_version_1[512];
        struct {
            char shadowed_by[256]; /* the file whose malloc is found before the tracer's, or "" */
            char title[SPOOL_TITLE_BYTES];
            char own_malloc[64], deep_bound[64]; /* as in struct trace_image */
        };
    };
    char command[3328]; /* words that each end in NUL */
};
_Static_assert(sizeof(struct spool_header) == SPOOL_HEADER_BYTES, "the header is one block");

struct spool_chunk {
    _Atomic uint64_t used; /* words of whole records */
    _Atomic uint64_t next; /* offset of the lane's next chunk, set once `used` is final; or 0 */
    uint64_t older_lane;   /* in a lane's first chunk: the lane begun before it, or 0 */
    uint64_t capacity;     /* words */
    uint64_t words[];
};

/* Shared by all of one user's processes in a folder. All zero is its first state. */
struct spool_usage {
    _Atomic uint64_t bytes;
    _Atomic uint64_t lost_images; /* that could not make a file */
    /* From version 2. */
    _Atomic uint64_t returned; /* of `bytes`, what a follower has given back to the disk */
};

/* A program that was started, and in which no tracer has shown up so far. */
struct spool_launch {
    /* 0 in a free slot. Otherwise a ticket, above the process id or, while that is unknown, 0. Its
     * release stores publish the rest, which means nothing while the id is SPOOL_LAUNCH_UNREADY. */
    _Atomic uint64_t claim;
    uint64_t time; /* nanoseconds since 1970 */
    uint32_t parent_pid;
    uint32_t reason; /* enum trace_absence */
    char name[40];
};

#define SPOOL_LAUNCH_UNREADY UINT32_MAX

/* Shared like the usage. */
struct spool_launches {
    _Atomic uint64_t tickets;
    _Atomic uint64_t unlisted;  /* launches that found no free slot, less those that showed up */
    _Atomic uint64_t sandboxed; /* forked under a seccomp filter that forbids recording */
    uint64_t reserved[5];
    struct spool_launch slots[SPOOL_LAUNCH_SLOTS];
};

/* For `parent`: it is unknown, but it had the tracer. */
#define SPOOL_TRACED_PARENT UINT64_MAX

/* One program in one process, as the recorder saw it from outside. Times count from 1970. */
struct spool_sighting {
    uint64_t pid;
    uint64_t first_seen, last_seen;
    uint64_t gone;    /* when its end or its exec was noticed; 0 if it outlived the recording */
    uint64_t serial;  /* from 1 */
    uint64_t parent;  /* the `serial` of its parent when it was found; 0 if that is unknown */
    uint64_t is_copy; /* 1 for a fork that has run no new program */
    uint64_t cpu_base, cpu_latest;
    uint64_t anonymous_base, anonymous_peak;
    char title[SPOOL_TITLE_BYTES]; /* the one that it had for longest */
};

/* A record's first word has its tag in the low four bits. */
enum spool_type {
    /* Calls. One word holds the size and the address where they fit; otherwise they are long
     * records of address, size and alignment. An allocation with address 0 returned NULL. */
    SPOOL_MALLOC = 1,
    SPOOL_CALLOC = 2,
    SPOOL_REALLOC = 3, /* of the block of the SPOOL_RELEASE before it, or else of NULL */
    SPOOL_ALIGNED = 4,
    SPOOL_FREE = 5,
    SPOOL_RELEASE = 6, /* realloc is about to be called on this address */
    /* One word, with a value above the tag. */
    SPOOL_STAMP = 7, /* orders what follows against other lanes */
    SPOOL_TIME = 8,  /* nanoseconds since the recording of the image began */
    SPOOL_STACK = 9, /* the slot of the next allocation's stack */
    SPOOL_OWN = 10,  /* the next allocation was made on the tracer's behalf */
    SPOOL_THREAD_START = 11,
    SPOOL_THREAD_END = 12, /* the thread's last destructors may still make calls */
    SPOOL_UNUSED = 13,     /* KiB of the next released block that were not resident */
    /* The tag of long records: a type and a count of words follow in the same word. */
    SPOOL_LONG = 15,
    SPOOL_DEFINE_MODULE = 16, /* slot, bytes of build id, bytes of path; then those bytes */
    /* The slot, and above it how many outer frames are those of the lane's last definition; then
     * the other frames, each a module's slot above an address. */
    SPOOL_DEFINE_STACK = 17,
};

enum {
    SPOOL_TAG_BITS = 4,
    SPOOL_TAG_MASK = (1 << SPOOL_TAG_BITS) - 1,
    SPOOL_SIZE_BITS = 15,
    /* Makes room for the size, and drops the three low bits of the address, which are zero. */
    SPOOL_ADDRESS_SHIFT = SPOOL_TAG_BITS + SPOOL_SIZE_BITS - 3,
    SPOOL_LENGTH_SHIFT = 16,
    SPOOL_LONG_CALL_WORDS = 3,
};

#define SPOOL_SHORT_ADDRESS_MASK UINT64_C(0x0000fffffffffff8)

static inline uint64_t spool_value_word(enum spool_type type, uint64_t value)
{
    return value << SPOOL_TAG_BITS | type;
}

static inline uint64_t spool_call_word(enum spool_type type, uint64_t address, uint64_t size)
{
    return address << SPOOL_ADDRESS_SHIFT | spool_value_word(type, size);
}

static inline uint64_t spool_long_word(enum spool_type type, uint64_t payload_words)
{
    return payload_words << SPOOL_LENGTH_SHIFT | spool_value_word(SPOOL_LONG, type);
}
