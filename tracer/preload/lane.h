/* A lane: the chain of chunks that one thread appends to. When the thread has gone, a new one takes
 * the lane over, so there are only about as many lanes as threads were ever alive at once.
 *
 * Only the owner touches a lane, and only inside its guard (thread.h). A record counts once it is
 * committed; one that was interrupted is overwritten by the next. */
#pragma once

#include "libtrace/spool/clock.h"
#include "tracer/preload/image_file.h"
#include "tracer/preload/session.h"
#include "tracer/preload/settings.h"
#include "tracer/preload/solo.h"
#include "tracer/preload/system.h"

#include <sys/single_threaded.h>

struct lane {
    uint64_t serial; /* of its session */
    uint64_t *cursor;
    uint64_t *limit;          /* before it, a call's records fit and no time mark is due */
    uint64_t next_mark_stamp; /* for calls with stamps: the one from which a time mark is due */
    uint64_t marked_tick;     /* for others: the coarse clock at the last time mark */
    uint64_t marked_at;       /* the position of that mark */
    struct solo solo;
    struct mapped_chunk current;
    struct stack_cache *stacks; /* stacks.c's */
    _Atomic int unwinding;      /* unwinder.c's */
    unsigned nested_calls;      /* hook.c's: those passed on while the cursor was at `nested_at` */
    const uint64_t *nested_at;
    _Atomic uint64_t leaving_at; /* the position, while `current` and `cursor` change; or 0 */
    size_t number;               /* from 1, in the image's file */

    /* For other threads, away from the line that the owner writes to. */
    _Alignas(128) struct lane *older;
    pthread_mutex_t owner;  /* robust: the kernel tells when its holder is gone */
    _Atomic bool is_ending; /* relaxed: only a forked copy of it is read by others */
};

/* Gives the calling thread a lane and records its start. NULL if the session had to stop.
 * Call it shielded. */
struct lane *lane_claim(void);

/* The session's lanes, linked by `older`. */
static inline struct lane *lane_first(void)
{
    return atomic_load_explicit(&session->lanes, memory_order_acquire);
}

/* In a forked child that has a lane: the parent's lanes, as they were at the fork. */
static inline struct lane *lane_first_inherited(void)
{
    return session->inherited_lanes;
}

/* The offset in the file behind its last record. Right in a fork's copy too, whatever the owner was
 * doing then. */
static inline uint64_t lane_position(const struct lane *lane)
{
    uint64_t leaving_at = atomic_load_explicit(&lane->leaving_at, memory_order_relaxed);
    uint64_t written = (uintptr_t)lane->cursor - (uintptr_t)lane->current.chunk;
    return leaving_at ? leaving_at : lane->current.offset + written;
}

/* For an inherited lane: whether its thread was running its destructors at the fork. */
bool lane_was_amid_thread_end(struct lane *lane);

static inline bool lane_is_recording(const struct lane *lane)
{
    return lane->serial == atomic_load_explicit(&session->serial, memory_order_relaxed);
}

/* Room for a record that needs no stamp. NULL if the recording is over. */
uint64_t *lane_reserve(struct lane *lane, size_t words);

/* As lane_reserve_call, behind a time mark. With threads there is always a stamp. */
uint64_t *lane_mark_time(struct lane *lane);

static inline uint64_t lane_take_stamp(void)
{
    return spool_clock_read(settings.clock) - session->stamp_base;
}

/* Room for one call or thread event, behind its stamp. NULL if the recording is over. A soloist,
 * and a process that has never had a second thread, need no stamp and read a cheaper clock. */
__attribute__((always_inline)) static inline uint64_t *lane_reserve_call(struct lane *lane,
                                                                         bool is_release)
{
    if (unlikely(!lane_is_recording(lane)))
        return NULL;
    if (__libc_single_threaded || solo_is_held(&lane->solo)) {
        uint64_t tick = clock_nanoseconds(CLOCK_MONOTONIC_COARSE);
        bool is_due = lane->cursor >= lane->limit || tick != lane->marked_tick;
        return unlikely(is_due) ? lane_mark_time(lane) : lane->cursor;
    }
    if (is_release)
        spool_counter_fence();
    uint64_t stamp = lane_take_stamp();
    if (unlikely(lane->cursor >= lane->limit || stamp >= lane->next_mark_stamp))
        return lane_mark_time(lane);
    *lane->cursor = spool_value_word(SPOOL_STAMP, stamp);
    return lane->cursor + 1;
}

static inline void lane_commit(struct lane *lane, uint64_t *end)
{
    struct spool_chunk *chunk = lane->current.chunk;
    lane->cursor = end;
    /* Pairs with pack's reading of `used` before the words. */
    atomic_store_explicit(&chunk->used, (uint64_t)(end - chunk->words), memory_order_release);
}

/* For what lane_reserve_call made room for. */
static inline void lane_commit_call(struct lane *lane, uint64_t *end)
{
    lane_commit(lane, end);
    solo_end_others(&lane->solo);
}

__attribute__((always_inline)) static inline void lane_add_call(struct lane *lane,
                                                                enum spool_type type,
                                                                const void *block, size_t size,
                                                                size_t alignment)
{
    uint64_t *word = lane_reserve_call(lane, type == SPOOL_FREE || type == SPOOL_RELEASE);
    uint64_t address = (uintptr_t)block;
    if (unlikely(!word))
        return;
    if (likely(!((address & ~SPOOL_SHORT_ADDRESS_MASK) | size >> SPOOL_SIZE_BITS | alignment))) {
        *word++ = spool_call_word(type, address, size);
    } else {
        *word++ = spool_long_word(type, SPOOL_LONG_CALL_WORDS);
        *word++ = address;
        *word++ = size;
        *word++ = alignment;
    }
    lane_commit_call(lane, word);
}

/* A record of one word, without a stamp. */
void lane_add_value(struct lane *lane, enum spool_type type, uint64_t value);

void lane_end_thread(struct lane *lane);

/* In a forked child, lets a record that a signal handler interrupted run on into private memory. */
void lane_detach_from_parent(const struct lane *lane);
