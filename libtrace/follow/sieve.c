#include "libtrace/follow/sieve.h"

#include "support/memory.h"

#include <stdlib.h>
#include <string.h>
#include <sys/param.h>

enum {
    /* A bound on a block's weight. Even short lives move the survivors a little, so this is reached
     * only by an image with several times the events that a past may keep. */
    MOST_SHORT_LIFE = 1000,
    EVENTS_OVER_SHORT_LIFE = 1 << 15,
    /* Records wait this long for their verdict: a short life, and some that are no events. */
    DELAY_RECORDS = 1024,
    ADDRESS_BITS = 13,
    /* A cache as allocators have them: some blocks of each size, in fine steps and then coarse. */
    CACHED_BLOCKS = 32,
    FINE_STEP = 8,
    COARSE_STEP = 1024,
    LARGEST_CACHED_BYTES = 32 << 10,
    CACHE_BINS = COARSE_STEP / FINE_STEP + LARGEST_CACHED_BYTES / COARSE_STEP + 1,
};

struct waiting {
    struct journal_record record;
    bool is_live, was_cached; /* of a small block that it began */
    bool keeps_release, keeps_birth;
};

struct sieve {
    struct forks_ahead forks;
    uint64_t until, short_life;
    struct piece_writer *writer;
    uint64_t kept_events;
    uint8_t (*caches)[CACHE_BINS]; /* by lane: how many blocks each bin has */
    size_t cache_capacity;
    size_t next;                            /* in the ring: the oldest, whose place is taken next */
    uint16_t by_address[1 << ADDRESS_BITS]; /* by a hash, the latest birth's place in the ring */
    struct waiting ring[DELAY_RECORDS];
};

static inline uint8_t *bin_of(struct sieve *sieve, uint64_t thread, uint64_t size)
{
    size_t lane = thread >> LANE_SHIFT;
    if (lane >= sieve->cache_capacity)
        sieve->caches = xgrow(sieve->caches, &sieve->cache_capacity, lane + 1, CACHE_BINS);
    return &sieve->caches[lane][size <= COARSE_STEP ? howmany(size, FINE_STEP)
                                                    : COARSE_STEP / FINE_STEP + size / COARSE_STEP];
}

static inline void begin_block(struct sieve *sieve, struct waiting *birth)
{
    const struct trace_call *call = &birth->record.call;
    sieve->by_address[key_slot(call->address, ADDRESS_BITS)] = (uint16_t)(birth - sieve->ring);
    birth->is_live = call->size <= LARGEST_CACHED_BYTES;
    birth->was_cached = false;
    /* A block that is resized grows or shrinks among its neighbours. */
    if (!birth->is_live || call->old_address)
        return;
    uint8_t *bin = bin_of(sieve, call->thread, call->size);
    birth->was_cached = *bin > 0;
    *bin = (uint8_t)(*bin - birth->was_cached);
}

/* True if the block goes. */
static inline bool end_block(struct sieve *sieve, const struct journal_record *release)
{
    uint64_t address = release->call.old_address;
    struct waiting *birth = &sieve->ring[sieve->by_address[key_slot(address, ADDRESS_BITS)]];
    const struct trace_call *call = &birth->record.call;
    if (!birth->is_live || call->address != address)
        return false;
    birth->is_live = false;
    uint8_t *bin = bin_of(sieve, release->call.thread, call->size);
    *bin = (uint8_t)(*bin + (*bin < CACHED_BLOCKS));
    bool goes =
        birth->was_cached && release->call.kind != CALL_REALLOC_BEGIN &&
        release->call.time < sieve->until &&
        block_weight(call->size, release->ordinal - birth->record.ordinal) < sieve->short_life;
    birth->keeps_birth = !goes;
    return goes;
}

static inline bool keeps_release(struct sieve *sieve, const struct journal_record *record)
{
    const struct trace_call *call = &record->call;
    if (call->kind == CALL_THREAD_END)
        memset(bin_of(sieve, call->thread, 0), 0, CACHE_BINS);
    if (record->is_second_half || call->kind > CALL_REALLOC_BEGIN)
        return true;
    return call->old_address && !call_failed(call) && !end_block(sieve, record);
}

static inline bool let_out(struct sieve *sieve, struct waiting *waiting, struct error *error)
{
    struct journal_record *record = &waiting->record;
    if (!record_trim(record, waiting->keeps_release, waiting->keeps_birth))
        return true;
    sieve->kept_events += call_is_event(&record->call);
    return piece_writer_add(sieve->writer, record, error);
}

static bool sift(void *context, struct journal_record *records, size_t count, struct error *error)
{
    struct sieve *sieve = context;
    for (const struct journal_record *record = records; record < records + count; record++) {
        struct waiting *waiting = &sieve->ring[sieve->next++ % DELAY_RECORDS];
        if (!let_out(sieve, waiting, error))
            return false;
        waiting->is_live = false;
        if (forks_pass(&sieve->forks, record)) {
            for (size_t i = 0; i < DELAY_RECORDS; i++)
                sieve->ring[i].is_live = false;
        }
        waiting->keeps_release = keeps_release(sieve, record);
        waiting->keeps_birth = record->call.address != 0;
        waiting->record = *record;
        if (record->call.address)
            begin_block(sieve, waiting);
    }
    return true;
}

static uint64_t short_life_for(const struct journal *journal)
{
    uint64_t events = 0;
    for (size_t i = 0; i < journal->piece_count; i++)
        events += journal->pieces[i].events;
    return MIN(events / EVENTS_OVER_SHORT_LIFE + 2, MOST_SHORT_LIFE);
}

bool sieve_piece(const struct journal *journal, const struct journal_piece *piece,
                 struct forks_ahead forks, uint64_t until, struct piece_writer *writer,
                 uint64_t *kept_events, struct error *error)
{
    struct sieve *sieve = xcalloc(1, sizeof *sieve);
    sieve->short_life = short_life_for(journal);
    sieve->forks = forks;
    sieve->until = until;
    sieve->writer = writer;
    bool done = journal_read(journal, piece, 1, sift, sieve, error);
    for (size_t i = 0; done && i < DELAY_RECORDS; i++)
        done = let_out(sieve, &sieve->ring[sieve->next++ % DELAY_RECORDS], error);
    *kept_events += sieve->kept_events;
    free(sieve->caches);
    free(sieve);
    return done;
}
