#include "libtrace/follow/weighing.h"

#include "libtrace/follow/marks.h"
#include "libtrace/spool/journal_piece.h"
#include "support/memory.h"

#include <stdlib.h>
#include <sys/param.h>

#define NONE KEY_MAP_ABSENT

enum {
    PREFETCH_RECORDS = 8,
    /* A release that the intake put after its address's return is at most so far behind. */
    MOST_LATE_RECORDS = 1024,
};

/* A live block. Records are indexes into `worths`, or NONE. */
struct birth {
    uint64_t ordinal, size;
    uint32_t lane, record;
    uint32_t first_half; /* of a realloc under way; in an unused entry, the next such */
    bool is_formative;
};

/* The records of the freed blocks that were live when a mark was last set. */
struct witnesses {
    struct witness {
        uint32_t birth, first_half, release;
    } * items;
    size_t count, capacity;
    uint8_t worth;
};

struct weighing {
    const struct weighing_job *job;
    struct worth *worths;
    size_t worth_capacity;
    uint32_t next; /* record */

    struct key_map live, moving; /* indexes into `births`: by address, and by thread */
    struct key_map overtaken;    /* likewise, blocks whose address came back before their release */
    struct birth *births;
    size_t birth_count, birth_capacity;
    uint32_t unused_birth;
    struct forks_ahead forks;
    uint32_t last_fork; /* the record after it */

    struct marks marks;
    struct mark image_mark;
    struct witnesses *lists; /* a mark's `witnesses` is an index here, plus 1 */
    size_t list_count, list_capacity;
};

static const struct birth unknown_birth = {.record = NONE, .first_half = NONE};

/* Unlike xgrow, it leaves the room untouched, and so not resident. */
static void *make_room(void *items, size_t *capacity, size_t needed, size_t size)
{
    if (needed <= *capacity)
        return items;
    *capacity = 2 * needed;
    return xreallocarray(items, *capacity, size);
}

static struct birth *add_birth(struct weighing *weighing)
{
    if (weighing->unused_birth == NONE) {
        weighing->births = make_room(weighing->births, &weighing->birth_capacity,
                                     ++weighing->birth_count, sizeof *weighing->births);
        return &weighing->births[weighing->birth_count - 1];
    }
    struct birth *birth = &weighing->births[weighing->unused_birth];
    weighing->unused_birth = birth->first_half;
    return birth;
}

static inline void join_mark(struct weighing *weighing, struct mark *mark, uint64_t size)
{
    if (mark_add(mark, size, weighing->next) && mark->witnesses)
        weighing->lists[mark->witnesses - 1].count = 0;
}

static void add_witness(struct weighing *weighing, struct mark *mark, const struct birth *birth,
                        uint8_t worth)
{
    if (!mark->witnesses) {
        weighing->lists = xgrow(weighing->lists, &weighing->list_capacity, ++weighing->list_count,
                                sizeof *weighing->lists);
        mark->witnesses = (uint32_t)weighing->list_count;
    }
    struct witnesses *list = &weighing->lists[mark->witnesses - 1];
    list->worth = worth;
    list->items = make_room(list->items, &list->capacity, list->count + 1, sizeof *list->items);
    list->items[list->count++] = (struct witness){birth->record, birth->first_half, weighing->next};
}

static inline void leave_mark(struct weighing *weighing, struct mark *mark,
                              const struct birth *birth, uint8_t worth)
{
    if (mark_take(mark, birth->size, birth->record))
        add_witness(weighing, mark, birth, worth);
}

static int half_doublings(uint64_t value)
{
    int top = 63 - __builtin_clzll(value | 2);
    return 2 * top + (int)(value >> (top - 1) & 1);
}

static uint8_t worth_of(const struct weighing *weighing, const struct birth *birth,
                        const struct journal_record *release)
{
    if (birth->record == NONE)
        return weighing->job->is_forked ? NEEDED : WORTHLESS;
    if (birth->record < weighing->last_fork)
        return NEEDED;
    if (birth->is_formative)
        return FORMATIVE;
    uint64_t life = release->ordinal - birth->ordinal;
    int steps = half_doublings(block_weight(birth->size, life)) -
                half_doublings(weighing->job->events - release->ordinal);
    return (uint8_t)MIN(MAX(EVEN_WORTH + steps, WORTHLESS + 1), AT_CLASS_PEAK - 1);
}

static void forget_birth(struct weighing *weighing, uint32_t index)
{
    weighing->births[index].first_half = weighing->unused_birth;
    weighing->unused_birth = index;
}

/* Returns the worth of the block, which the caller gives to the release. */
static uint8_t end_block(struct weighing *weighing, uint32_t index,
                         const struct journal_record *release)
{
    const struct birth *birth = index == NONE ? &unknown_birth : &weighing->births[index];
    uint8_t worth = worth_of(weighing, birth, release);
    if (birth->record != NONE) {
        struct mark *marks = weighing->marks.lanes[birth->lane];
        leave_mark(weighing, &marks[size_class_of(birth->size)], birth, AT_CLASS_PEAK);
        leave_mark(weighing, &marks[WHOLE_LANE], birth, AT_LANE_PEAK);
        leave_mark(weighing, &weighing->image_mark, birth, AT_IMAGE_PEAK);
        weighing->worths[birth->record].of_birth = worth;
    }
    if (birth->first_half != NONE)
        weighing->worths[birth->first_half].of_release = worth;
    if (index != NONE)
        forget_birth(weighing, index);
    return worth;
}

/* Its release was never recorded. */
static void drop_lost(struct weighing *weighing, uint32_t index)
{
    const struct birth *birth = &weighing->births[index];
    if (birth->record != NONE) {
        struct mark *marks = weighing->marks.lanes[birth->lane];
        mark_take(&marks[size_class_of(birth->size)], birth->size, birth->record);
        mark_take(&marks[WHOLE_LANE], birth->size, birth->record);
        mark_take(&weighing->image_mark, birth->size, birth->record);
        if (birth->record >= weighing->last_fork)
            weighing->worths[birth->record].of_birth = WORTHLESS;
    }
    forget_birth(weighing, index);
}

static void begin_block(struct weighing *weighing, const struct journal_record *record)
{
    const struct trace_call *call = &record->call;
    uint32_t lane = (uint32_t)(call->thread >> LANE_SHIFT);
    struct mark *marks = marks_of_lane(&weighing->marks, lane);
    struct mark *class_mark = &marks[size_class_of(call->size)];
    struct birth *birth = add_birth(weighing);
    *birth = (struct birth){.ordinal = record->ordinal,
                            .size = call->size,
                            .lane = lane,
                            .record = weighing->next,
                            .first_half = NONE,
                            .is_formative = call->size && !class_mark->most_bytes};
    uint32_t before =
        key_map_put(&weighing->live, call->address, (uint32_t)(birth - weighing->births));
    if (before != NONE)
        before = key_map_put(&weighing->overtaken, call->address, before);
    if (before != NONE)
        drop_lost(weighing, before);
    join_mark(weighing, class_mark, call->size);
    join_mark(weighing, &marks[WHOLE_LANE], call->size);
    join_mark(weighing, &weighing->image_mark, call->size);
}

static uint32_t take_block(struct weighing *weighing, uint64_t address)
{
    uint32_t older = weighing->overtaken.count ? key_map_take(&weighing->overtaken, address) : NONE;
    if (older != NONE) {
        const struct birth *newer = &weighing->births[key_map_get(&weighing->live, address)];
        if (weighing->next - newer->record <= MOST_LATE_RECORDS)
            return older;
        drop_lost(weighing, older);
    }
    return key_map_take(&weighing->live, address);
}

static void begin_realloc(struct weighing *weighing, const struct trace_call *call)
{
    uint32_t index = take_block(weighing, call->old_address);
    if (index == NONE) {
        struct birth *birth = add_birth(weighing);
        *birth = unknown_birth;
        index = (uint32_t)(birth - weighing->births);
    }
    weighing->births[index].first_half = weighing->next;
    key_map_put(&weighing->moving, call->thread, index);
}

/* The block stays where it was, and both halves go. */
static uint8_t undo_realloc(struct weighing *weighing, const struct journal_record *record)
{
    uint32_t index = key_map_take(&weighing->moving, record->call.thread);
    if (index == NONE)
        return NEEDED;
    weighing->worths[weighing->births[index].first_half].of_release = WORTHLESS;
    weighing->births[index].first_half = NONE;
    key_map_put(&weighing->live, record->call.old_address, index);
    return WORTHLESS;
}

static uint8_t weigh_release(struct weighing *weighing, const struct journal_record *record)
{
    const struct trace_call *call = &record->call;
    if (call->kind == CALL_REALLOC_BEGIN)
        begin_realloc(weighing, call);
    if (call->kind > CALL_FREE)
        return NEEDED;
    if (call_failed(call))
        return record->is_second_half ? undo_realloc(weighing, record) : WORTHLESS;
    if (!call->old_address)
        return WORTHLESS;
    return end_block(weighing,
                     record->is_second_half ? key_map_take(&weighing->moving, call->thread)
                                            : take_block(weighing, call->old_address),
                     record);
}

static bool weigh(void *context, struct journal_record *records, size_t count, struct error *error)
{
    struct weighing *weighing = context;
    if (count >= NONE - weighing->next)
        return fail_with(error, "a journal's past is too long to be thinned");
    weighing->worths = make_room(weighing->worths, &weighing->worth_capacity,
                                 weighing->next + count, sizeof *weighing->worths);
    for (size_t i = 0; i < count; i++, weighing->next++) {
        const struct journal_record *record = &records[i];
        const struct trace_call *later = &records[MIN(i + PREFETCH_RECORDS, count - 1)].call;
        key_map_prefetch(&weighing->live, later->address ? later->address : later->old_address);
        if (forks_pass(&weighing->forks, record))
            weighing->last_fork = weighing->next;
        weighing->worths[weighing->next] = (struct worth){
            weigh_release(weighing, record), record->call.address ? NEEDED : WORTHLESS};
        if (record->call.address)
            begin_block(weighing, record);
    }
    return true;
}

static void raise_worth(uint8_t *worth, uint8_t least)
{
    *worth = MAX(*worth, least);
}

static void reward(struct worth *worths, const struct witnesses *list)
{
    for (size_t i = 0; i < list->count; i++) {
        const struct witness *witness = &list->items[i];
        raise_worth(&worths[witness->birth].of_birth, list->worth);
        raise_worth(&worths[witness->release].of_release, list->worth);
        if (witness->first_half != NONE)
            raise_worth(&worths[witness->first_half].of_release, list->worth);
    }
}

struct worth *weigh_past(const struct weighing_job *job, size_t *count, struct error *error)
{
    struct weighing weighing = {.job = job,
                                .worths = xcalloc(1, sizeof(struct worth)),
                                .unused_birth = NONE,
                                .forks = job->forks};
    bool done = journal_read(job->journal, job->pieces, job->piece_count, weigh, &weighing, error);
    for (size_t i = 0; i < weighing.list_count; i++) {
        reward(weighing.worths, &weighing.lists[i]);
        free(weighing.lists[i].items);
    }
    free(weighing.lists);
    marks_free(&weighing.marks);
    key_map_free(&weighing.live);
    key_map_free(&weighing.moving);
    key_map_free(&weighing.overtaken);
    free(weighing.births);
    *count = weighing.next;
    if (done)
        return weighing.worths;
    free(weighing.worths);
    return NULL;
}
