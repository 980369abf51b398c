#include "libtrace/follow/thinning.h"

#include "libtrace/spool/journal_piece.h"
#include "support/memory.h"

#include <stdlib.h>
#include <string.h>
#include <sys/param.h>

#define NONE KEY_MAP_ABSENT

enum {
    /* In calls, for a block of up to a page. Even short lives move the survivors, so this is
     * reached only by an image with several times the events that a past may keep. */
    MOST_SHORT_LIFE = 1000,
    EVENTS_OVER_SHORT_LIFE = 1 << 15,
    PAGE_BYTES = 4096,
    /* What a block is worth keeping. Between the first two, each step is half a doubling of its
     * weight over its age. */
    WORTHLESS = 0,
    /* Its lane's largest so far, by a margin. Allocators adapt to those for good, as glibc's
     * threshold for mmap does, and a thread's first call chooses its arena. */
    FORMATIVE = 254,
    NEEDED = 255,
    EVEN_WORTH = 128,
};

/* A record is kept if either part is. */
struct worth {
    uint8_t of_release, of_birth;
};

/* A live block. Records are indexes into `worths`, or NONE. */
struct birth {
    uint64_t ordinal;
    uint32_t pages, record;
    uint32_t first_half; /* of a realloc under way; in an unused entry, the next such */
    bool is_formative;
};

struct thinning {
    const struct spool_entry *entry;
    bool is_whole; /* the pieces begin where the image does */
    uint64_t until, events, short_life;
    struct worth *worths;
    uint32_t next; /* record */

    struct key_map live, moving; /* indexes into `births`: by address, and by thread */
    struct birth *births;
    size_t birth_count, birth_capacity;
    uint32_t unused_birth;
    uint64_t *largest; /* by lane */
    size_t lane_capacity;
    size_t next_fork;
    uint32_t last_fork; /* the record after it */

    unsigned least_worth;
    struct key_map threads; /* that have a record which stays, and have not ended */
    struct piece_writer writer;
    uint64_t kept_events, spare_records;
};

static const struct birth unknown_birth = {.record = NONE, .first_half = NONE};

static uint32_t add_birth(struct thinning *thinning, struct birth birth)
{
    uint32_t index = thinning->unused_birth;
    if (index == NONE) {
        index = (uint32_t)thinning->birth_count++;
        if (index == thinning->birth_capacity) {
            thinning->birth_capacity = 2 * (size_t)index + 1;
            thinning->births =
                xreallocarray(thinning->births, thinning->birth_capacity, sizeof *thinning->births);
        }
    } else {
        thinning->unused_birth = thinning->births[index].first_half;
    }
    thinning->births[index] = birth;
    return index;
}

static int half_doublings(uint64_t value)
{
    int top = 63 - __builtin_clzll(value | 2);
    return 2 * top + (int)(value >> (top - 1) & 1);
}

static uint8_t worth_of(const struct thinning *thinning, const struct birth *birth,
                        const struct journal_record *release)
{
    if (release->call.time >= thinning->until)
        return NEEDED;
    if (birth->record == NONE)
        return thinning->is_whole && !thinning->entry->is_forked ? WORTHLESS : NEEDED;
    if (birth->record < thinning->last_fork)
        return NEEDED;
    if (birth->is_formative)
        return FORMATIVE;
    uint64_t weight;
    if (__builtin_mul_overflow(release->ordinal - birth->ordinal, birth->pages, &weight))
        weight = UINT64_MAX;
    if (weight < thinning->short_life)
        return WORTHLESS;
    int steps = half_doublings(weight) - half_doublings(thinning->events - release->ordinal);
    return (uint8_t)MIN(MAX(EVEN_WORTH + steps, 1), FORMATIVE - 1);
}

/* Returns the worth of the block, which the caller gives to the release. */
static uint8_t end_block(struct thinning *thinning, uint32_t index,
                         const struct journal_record *release)
{
    struct birth birth = index == NONE ? unknown_birth : thinning->births[index];
    uint8_t worth = worth_of(thinning, &birth, release);
    if (birth.record != NONE)
        thinning->worths[birth.record].of_birth = worth;
    if (birth.first_half != NONE)
        thinning->worths[birth.first_half].of_release = worth;
    if (index != NONE) {
        thinning->births[index].first_half = thinning->unused_birth;
        thinning->unused_birth = index;
    }
    return worth;
}

static void begin_block(struct thinning *thinning, const struct journal_record *record)
{
    const struct trace_call *call = &record->call;
    size_t lane = call->thread >> LANE_SHIFT;
    if (lane >= thinning->lane_capacity)
        thinning->largest =
            xgrow(thinning->largest, &thinning->lane_capacity, lane + 1, sizeof(uint64_t));
    bool is_formative = call->size > thinning->largest[lane] + thinning->largest[lane] / 4;
    if (is_formative)
        thinning->largest[lane] = call->size;
    thinning->worths[thinning->next].of_birth = NEEDED;
    struct birth birth = {record->ordinal, (uint32_t)MIN(call->size / PAGE_BYTES + 1, UINT32_MAX),
                          thinning->next, NONE, is_formative};
    uint32_t displaced = key_map_put(&thinning->live, call->address, add_birth(thinning, birth));
    if (displaced != NONE)
        end_block(thinning, displaced, record);
}

static void begin_realloc(struct thinning *thinning, const struct trace_call *call)
{
    uint32_t index = key_map_take(&thinning->live, call->old_address);
    if (index == NONE)
        index = add_birth(thinning, unknown_birth);
    thinning->births[index].first_half = thinning->next;
    key_map_put(&thinning->moving, call->thread, index);
}

/* The block stays where it was, and both halves go. */
static uint8_t undo_realloc(struct thinning *thinning, const struct journal_record *record)
{
    uint32_t index = key_map_take(&thinning->moving, record->call.thread);
    if (index == NONE)
        return NEEDED;
    thinning->worths[thinning->births[index].first_half].of_release = WORTHLESS;
    thinning->births[index].first_half = NONE;
    key_map_put(&thinning->live, record->call.old_address, index);
    return WORTHLESS;
}

static uint8_t weigh_release(struct thinning *thinning, const struct journal_record *record)
{
    const struct trace_call *call = &record->call;
    if (call->kind == CALL_REALLOC_BEGIN)
        begin_realloc(thinning, call);
    if (call->kind > CALL_FREE)
        return NEEDED;
    if (call_failed(call))
        return record->is_second_half ? undo_realloc(thinning, record) : WORTHLESS;
    if (!call->old_address)
        return WORTHLESS;
    return end_block(thinning,
                     record->is_second_half ? key_map_take(&thinning->moving, call->thread)
                                            : key_map_take(&thinning->live, call->old_address),
                     record);
}

static bool weigh(void *context, struct journal_record *records, size_t count, struct error *error)
{
    (void)error;
    struct thinning *thinning = context;
    const struct spool_entry *entry = thinning->entry;
    for (const struct journal_record *record = records; record < records + count; record++) {
        const struct trace_call *call = &record->call;
        for (; thinning->next_fork < entry->child_count &&
               record->position >
                   spool_fork_cut(entry->children[thinning->next_fork], call->thread >> LANE_SHIFT);
             thinning->next_fork++)
            thinning->last_fork = thinning->next;
        thinning->worths[thinning->next].of_release = weigh_release(thinning, record);
        if (call->address)
            begin_block(thinning, record);
        thinning->next++;
    }
    return true;
}

static unsigned choose_least_worth(const struct thinning *thinning, enum thinning_depth depth)
{
    if (depth != THIN_BY_HALF)
        return depth == THIN_SHORT_LIVED ? WORTHLESS + 1 : NEEDED;
    uint64_t records[NEEDED + 1] = {0};
    for (uint32_t i = 0; i < thinning->next; i++)
        records[MAX(thinning->worths[i].of_birth, thinning->worths[i].of_release)]++;
    uint64_t spare = thinning->next - records[NEEDED];
    unsigned least = WORTHLESS + 1;
    for (uint64_t kept = spare - records[WORTHLESS]; kept > spare / 2; least++)
        kept -= records[least];
    return least;
}

/* False if nothing is left of it. */
static bool trim(struct thinning *thinning, struct journal_record *record, struct worth worth)
{
    struct trace_call *call = &record->call;
    bool keeps_release = worth.of_release >= thinning->least_worth;
    bool keeps_birth = worth.of_birth >= thinning->least_worth;
    if (!keeps_release && !keeps_birth)
        return false;
    if (call->kind == CALL_REALLOC && call->address && call->old_address) {
        if (!keeps_birth) {
            *call = (struct trace_call){.kind = CALL_FREE,
                                        .time = call->time,
                                        .thread = call->thread,
                                        .old_address = call->old_address,
                                        .unused_kib = call->unused_kib};
        } else if (!keeps_release) {
            call->kind = CALL_MALLOC;
            call->old_address = call->unused_kib = 0;
            record->is_second_half = false;
        }
    }
    if (!thinning->is_whole)
        return true;
    if (call->kind == CALL_THREAD_END)
        return key_map_take(&thinning->threads, call->thread) != NONE;
    key_map_put(&thinning->threads, call->thread, 0);
    return true;
}

static bool copy(void *context, struct journal_record *records, size_t count, struct error *error)
{
    struct thinning *thinning = context;
    for (struct journal_record *record = records; record < records + count; record++) {
        struct worth worth = thinning->worths[thinning->next++];
        if (!trim(thinning, record, worth))
            continue;
        thinning->kept_events += call_is_event(&record->call);
        thinning->spare_records += MAX(worth.of_birth, worth.of_release) < NEEDED;
        if (!piece_writer_add(&thinning->writer, record, error))
            return false;
    }
    return true;
}

static bool rewrite(struct thinning *thinning, const struct journal *journal,
                    const struct journal_piece *old, size_t count, enum thinning_depth depth,
                    struct journal_piece *piece, struct error *error)
{
    bool done = journal_read(journal, old, count, weigh, thinning, error);
    key_map_free(&thinning->live);
    key_map_free(&thinning->moving);
    free(thinning->births);
    free(thinning->largest);
    thinning->least_worth = choose_least_worth(thinning, depth);
    thinning->next = 0;
    done = done && piece_writer_open(&thinning->writer, journal, piece, error) &&
           piece_writer_close(&thinning->writer,
                              journal_read(journal, old, count, copy, thinning, error), error);
    key_map_free(&thinning->threads);
    piece->dropped = piece->events - thinning->kept_events;
    return done;
}

static uint64_t short_life_for(const struct journal *journal)
{
    uint64_t events = 0;
    for (size_t i = 0; i < journal->piece_count; i++)
        events += journal->pieces[i].events;
    return MIN(events / EVENTS_OVER_SHORT_LIFE + 2, MOST_SHORT_LIFE);
}

static bool thin(struct journal *journal, const struct spool_entry *entry, size_t first,
                 size_t count, uint64_t until, enum thinning_depth depth, struct error *error)
{
    struct journal_piece *old = xcalloc(count, sizeof *old);
    memcpy(old, &journal->pieces[first], count * sizeof *old);
    struct journal_piece piece = {.number = ++journal->last_number,
                                  .first_time = old[0].first_time,
                                  .last_time = old[count - 1].last_time};
    uint64_t records = 0;
    for (size_t i = 0; i < count; i++) {
        records += MIN(old[i].records, NONE);
        piece.events += old[i].events;
    }
    struct thinning thinning = {.entry = entry,
                                .is_whole = first == 0,
                                .until = until,
                                .events = piece.events,
                                .short_life = short_life_for(journal),
                                .unused_birth = NONE};
    bool done = records < NONE || fail_with(error, "a journal's past is too long to be thinned");
    if (done) {
        thinning.worths = xcalloc(records + 1, sizeof *thinning.worths);
        done = rewrite(&thinning, journal, old, count, depth, &piece, error);
        free(thinning.worths);
    }
    if (done) {
        journal->pieces[first] = piece;
        journal->piece_count -= count - 1;
        memmove(&journal->pieces[first + 1], &journal->pieces[first + count],
                (journal->piece_count - first - 1) * sizeof piece);
        journal->past_pieces = first + (piece.last_time < until);
        if (first == 0 && journal->past_pieces)
            journal->needed_records = piece.records - thinning.spare_records;
        done = journal_commit(journal, error);
    }
    for (size_t i = 0; i < (done ? count : 1); i++)
        journal_remove_piece(journal, done ? old[i].number : piece.number);
    free(old);
    return done;
}

bool thin_next_piece(struct journal *journal, const struct spool_entry *entry, uint64_t time,
                     struct error *error)
{
    return thin(journal, entry, journal->past_pieces, 1, time, THIN_SHORT_LIVED, error);
}

bool thin_past(struct journal *journal, const struct spool_entry *entry, enum thinning_depth depth,
               struct error *error)
{
    return thin(journal, entry, 0, journal->past_pieces, UINT64_MAX, depth, error);
}
