#include "tracer/preload/lane.h"

#include "tracer/preload/lineage.h"
#include "tracer/preload/vitals.h"

#include <errno.h>
#include <sys/mman.h>
#include <sys/param.h>

enum {
    /* A time mark, a stamp and a long call. */
    CALL_ROOM_WORDS = 3 + SPOOL_LONG_CALL_WORDS,
    /* Chunks start at a page, for threads that do little, and grow by this factor. */
    CHUNK_GROWTH = 4,
    /* From here on, a huge page is cheaper than the next chunk of small ones would be. */
    LARGEST_SMALL_CHUNK_BYTES = 256 << 10,
    /* Mapped chunks count as the program's resident memory. Larger ones than this share a pool, and
     * a thread has two only while it moves on: so at most 16 MiB, and 64 KiB for each thread. */
    UNPOOLED_CHUNK_BYTES = 32 << 10,
    POOL_BYTES = 15 << 20,
    /* A chunk leaves most of what is free in the pool to the other threads. */
    HUGE_SHARE_OF_POOL = 3,
    SMALL_SHARE_OF_POOL = 8,
    /* A busy thread marks the time this often, which costs it under 0.1 ns a call. */
    WORDS_BETWEEN_MARKS = 512,
    /* Lanes that a new thread looks at before it makes its own. */
    MOST_LANES_TRIED = 64,
};

/* Under the session's lock. Every lane gets its turn, however many there are. */
static struct lane *last_tried;

#if defined(__aarch64__)
static uint64_t counter_ticks_between_marks(void)
{
    uint64_t frequency;
    __asm__("mrs %0, cntfrq_el0" : "=r"(frequency));
    return frequency / 10000;
}
#else
static uint64_t counter_ticks_between_marks(void)
{
    return 1 << 18;
}
#endif

/* About 100 microseconds. */
static uint64_t stamps_between_marks(void)
{
    return settings.clock == SPOOL_CLOCK_COUNTER ? counter_ticks_between_marks() : 100000;
}

static uint64_t *chunk_end(const struct lane *lane)
{
    return (uint64_t *)((char *)lane->current.chunk + lane->current.bytes);
}

static size_t pooled(size_t chunk_bytes)
{
    return chunk_bytes > UNPOOLED_CHUNK_BYTES ? chunk_bytes : 0;
}

/* One huge chunk in place of another takes no more of the pool, once the old one is unmapped. */
static size_t next_chunk_bytes(size_t outgoing)
{
    size_t wanted =
        outgoing < LARGEST_SMALL_CHUNK_BYTES ? outgoing * CHUNK_GROWTH : SPOOL_HUGE_CHUNK_BYTES;
    size_t taken = atomic_load_explicit(&session->mapped_bytes, memory_order_relaxed);
    size_t left = taken < POOL_BYTES ? POOL_BYTES - taken : 0;
    if (wanted == SPOOL_HUGE_CHUNK_BYTES &&
        wanted <= (outgoing == wanted ? left : left / HUGE_SHARE_OF_POOL))
        return wanted;
    return MIN(MIN(wanted, LARGEST_SMALL_CHUNK_BYTES),
               MAX(left / SMALL_SHARE_OF_POOL, UNPOOLED_CHUNK_BYTES));
}

/* The chunk after one of `outgoing` bytes, or after none. Call it shielded. */
static bool get_chunk(size_t outgoing, size_t least_words, struct mapped_chunk *added)
{
    size_t least_bytes = sizeof(struct spool_chunk) + least_words * sizeof(uint64_t);
    pthread_mutex_lock(&session->lock);
    bool is_on = session_phase() == SESSION_RECORDING;
    enum spool_stop stop =
        is_on ? image_file_add_chunk(next_chunk_bytes(outgoing), least_bytes, added) : 0;
    if (is_on)
        atomic_fetch_add_explicit(&session->mapped_bytes, pooled(added->bytes),
                                  memory_order_relaxed);
    if (is_on && outgoing) /* for a process that gets killed, these are the last */
        vitals_update(session->header);
    pthread_mutex_unlock(&session->lock);
    if (is_on && stop == SPOOL_NOT_STOPPED)
        stop = image_file_prepare_chunk(added);
    if (stop != SPOOL_NOT_STOPPED)
        session_stop(stop);
    return is_on && stop == SPOOL_NOT_STOPPED;
}

static void use_chunk(struct lane *lane, const struct mapped_chunk *chunk)
{
    lane->current = *chunk;
    lane->cursor = lane->limit = chunk->chunk->words;
}

static bool move_to_new_chunk(struct lane *lane, size_t least_words)
{
    struct shield shield;
    shield_raise(&shield);
    struct mapped_chunk full = lane->current;
    struct mapped_chunk added;
    bool moved = lane_is_recording(lane) && get_chunk(full.bytes, least_words, &added);
    if (moved) {
        /* Pairs with pack's reading of `next` before `used`. */
        atomic_store_explicit(&full.chunk->next, added.offset, memory_order_release);
        munmap(full.chunk, full.bytes);
        atomic_fetch_sub_explicit(&session->mapped_bytes, pooled(full.bytes), memory_order_relaxed);
        atomic_store_explicit(&lane->leaving_at, lane_position(lane), memory_order_relaxed);
        atomic_signal_fence(memory_order_seq_cst);
        use_chunk(lane, &added);
        atomic_store_explicit(&lane->leaving_at, 0, memory_order_release);
    }
    shield_lower(&shield);
    return moved;
}

uint64_t *lane_reserve(struct lane *lane, size_t words)
{
    if (!lane_is_recording(lane))
        return NULL;
    bool fits = words <= (size_t)(chunk_end(lane) - lane->cursor);
    return fits || move_to_new_chunk(lane, words) ? lane->cursor : NULL;
}

static void end_of_window(const struct lane *lane)
{
    struct shield shield;
    shield_raise(&shield);
    if (lane_is_recording(lane))
        session_stop(SPOOL_STOP_DURATION);
    shield_lower(&shield);
}

/* A mark stays due until its stamp is committed, in case a signal handler jumps out after a claim.
 */
uint64_t *lane_mark_time(struct lane *lane)
{
    lane->limit = lane->cursor;
    atomic_signal_fence(memory_order_seq_cst);
    if (!__libc_single_threaded)
        solo_reconsider(&lane->solo, (lane_position(lane) - lane->marked_at) / sizeof(uint64_t));
    uint64_t now = clock_nanoseconds(CLOCK_MONOTONIC);
    if (now >= settings.closes)
        end_of_window(lane);
    uint64_t *word = lane_reserve(lane, CALL_ROOM_WORDS);
    if (!word)
        return NULL;
    *word++ = spool_value_word(SPOOL_TIME, now > session->began ? now - session->began : 0);
    lane->marked_tick = clock_nanoseconds(CLOCK_MONOTONIC_COARSE);
    if (!__libc_single_threaded) {
        spool_counter_fence();
        uint64_t stamp = lane_take_stamp();
        lane->next_mark_stamp = stamp + stamps_between_marks();
        *word++ = spool_value_word(SPOOL_STAMP, stamp);
    }
    lane_commit(lane, word);
    lane->marked_at = lane_position(lane);

    atomic_signal_fence(memory_order_seq_cst);
    uint64_t *last_start = chunk_end(lane) - CALL_ROOM_WORDS;
    lane->limit = last_start - word > WORDS_BETWEEN_MARKS ? word + WORDS_BETWEEN_MARKS : last_start;
    return word;
}

void lane_add_value(struct lane *lane, enum spool_type type, uint64_t value)
{
    uint64_t *word = lane_reserve(lane, 1);
    if (word) {
        *word = spool_value_word(type, value);
        lane_commit(lane, word + 1);
    }
}

static void add_thread_event(struct lane *lane, enum spool_type type)
{
    atomic_store_explicit(&lane->is_ending, type == SPOOL_THREAD_END, memory_order_relaxed);
    uint64_t *word = lane_reserve_call(lane, false);
    if (word) {
        *word = spool_value_word(type, 0);
        lane_commit_call(lane, word + 1);
    }
}

void lane_end_thread(struct lane *lane)
{
    add_thread_event(lane, SPOOL_THREAD_END);
}

bool lane_was_amid_thread_end(struct lane *lane)
{
    if (!atomic_load_explicit(&lane->is_ending, memory_order_relaxed))
        return false;
    if (pthread_mutex_trylock(&lane->owner) != EOWNERDEAD)
        return true;
    atomic_store_explicit(&lane->is_ending, false, memory_order_relaxed); /* for the next to ask */
    return false;
}

static struct lane *take_over_lane(void)
{
    pthread_mutex_lock(&session->lock);
    struct lane *first = lane_first();
    struct lane *start = last_tried && lane_is_recording(last_tried) ? last_tried : first;
    struct lane *lane = start;
    struct lane *taken = NULL;
    for (int tries = 0; lane && tries < MOST_LANES_TRIED; tries++) {
        last_tried = lane;
        if (pthread_mutex_trylock(&lane->owner) == EOWNERDEAD) {
            pthread_mutex_consistent(&lane->owner);
            taken = lane;
            break;
        }
        lane = lane->older ? lane->older : first;
        if (lane == start)
            break;
    }
    pthread_mutex_unlock(&session->lock);
    return taken;
}

/* Where the system has no robust mutexes, the lane is simply never taken over. */
static void become_owner(struct lane *lane)
{
    pthread_mutexattr_t robust;
    pthread_mutexattr_init(&robust);
    pthread_mutexattr_setrobust(&robust, PTHREAD_MUTEX_ROBUST);
    pthread_mutex_init(&lane->owner, &robust);
    pthread_mutex_lock(&lane->owner);
}

static struct lane *make_lane(void)
{
    struct mapped_chunk first;
    if (!get_chunk(0, CALL_ROOM_WORDS, &first))
        return NULL;
    struct lane *lane = map_memory(sizeof *lane);
    if (!lane) {
        session_stop(SPOOL_STOP_NO_MEMORY);
        return NULL;
    }
    use_chunk(lane, &first);
    lane->marked_at = lane_position(lane);
    become_owner(lane);

    pthread_mutex_lock(&session->lock);
    struct spool_header *header = session->header;
    lane->serial = atomic_load_explicit(&session->serial, memory_order_relaxed);
    lane->older = lane_first();
    first.chunk->older_lane = atomic_load_explicit(&header->newest_lane, memory_order_relaxed);
    bool is_on = lane->serial != 0;
    if (is_on) {
        if (!lane->older)
            session->inherited_lanes = lineage_newest_lane();
        lineage_add_lane(lane);
        atomic_store_explicit(&header->newest_lane, first.offset, memory_order_release); /* pack */
        atomic_store_explicit(&session->lanes, lane, memory_order_release);
    }
    pthread_mutex_unlock(&session->lock);
    return is_on ? lane : NULL;
}

struct lane *lane_claim(void)
{
    struct lane *lane = take_over_lane();
    if (!lane)
        lane = make_lane();
    if (lane)
        add_thread_event(lane, SPOOL_THREAD_START);
    return lane;
}

void lane_detach_from_parent(const struct lane *lane)
{
    /* It fails, harmlessly, where the chunk is still mapped. */
    (void)mmap(lane->current.chunk, lane->current.bytes, PROT_READ | PROT_WRITE,
               MAP_PRIVATE | MAP_ANONYMOUS | MAP_FIXED_NOREPLACE, -1, 0);
}
