#include "libtrace/spool/pack_lane.h"

#include "support/memory.h"

#include <stdlib.h>
#include <string.h>
#include <sys/param.h>

/* It keeps the stamp and time of the thread's last record: the next thread may come much later. */
static enum pack_step give_thread_end(struct pack_lane *lane)
{
    lane->call = (struct trace_call){
        .kind = CALL_THREAD_END,
        .thread = lane->thread,
        .time = lane->active_time,
    };
    lane->is_own = lane->thread_has_calls = lane->thread_is_ending = false;
    return PACK_CALL;
}

static enum pack_step start_thread(struct pack_lane *lane)
{
    enum pack_step step = lane->thread_has_calls ? give_thread_end(lane) : PACK_AGAIN;
    lane->thread_is_ending = false;
    lane->released = 0;
    lane->thread++;
    return step;
}

static enum pack_step finish(struct pack_lane *lane)
{
    const struct spool_reader *reader = lane->records.reader;
    bool may_call_again = reader->will_resume && lane->stamp > reader->last_stamp;
    lane->is_exhausted = true;
    return lane->thread_is_ending && lane->thread_has_calls && !may_call_again
               ? give_thread_end(lane)
               : PACK_END;
}

static enum pack_step cut_if(struct pack_lane *lane, bool is_beyond)
{
    return is_beyond && !lane->records.reader->will_resume ? finish(lane) : PACK_AGAIN;
}

static enum pack_step finish_damaged(struct pack_lane *lane)
{
    lane->records.reader->is_damaged = true;
    return finish(lane);
}

__attribute__((always_inline)) static inline enum pack_step
give_call(struct pack_lane *lane, const struct spool_record *record)
{
    static const enum call_kind kinds[] = {
        [SPOOL_MALLOC] = CALL_MALLOC,   [SPOOL_CALLOC] = CALL_CALLOC,
        [SPOOL_REALLOC] = CALL_REALLOC, [SPOOL_ALIGNED] = CALL_ALIGNED,
        [SPOOL_FREE] = CALL_FREE,       [SPOOL_RELEASE] = CALL_REALLOC_BEGIN,
    };
    if (record->length < SPOOL_LONG_CALL_WORDS)
        return finish_damaged(lane);
    uint64_t address = record->payload[0];
    bool allocates = record->type < SPOOL_FREE;
    uint64_t resized = record->type == SPOOL_REALLOC ? lane->released : 0;
    lane->call = (struct trace_call){
        .kind = kinds[record->type],
        .time = lane->time,
        .thread = lane->thread,
        .address = allocates ? address : 0,
        .old_address = allocates ? resized : address,
        .size = record->payload[1],
        .alignment = record->payload[2],
        .stack = allocates ? lane->next_stack : 0,
        .unused_kib = lane->next_unused_kib,
    };
    lane->is_own = lane->next_is_own;
    lane->released = record->type == SPOOL_RELEASE ? address : 0;
    if (record->type != SPOOL_RELEASE) {
        lane->next_stack = lane->next_unused_kib = 0;
        lane->next_is_own = false;
    }
    lane->thread_has_calls = true;
    lane->position = spool_lane_position(&lane->records);
    lane->stamp = lane->read_stamp;
    lane->active_time = lane->time;
    return PACK_CALL;
}

static enum pack_step define_module(struct pack_lane *lane, const struct spool_record *record,
                                    struct error *error)
{
    const size_t fixed_words = 3;
    if (record->length < fixed_words)
        return finish_damaged(lane);
    uint64_t slot = record->payload[0];
    uint64_t id_bytes = record->payload[1];
    uint64_t path_bytes = record->payload[2];
    size_t room = (record->length - fixed_words) * sizeof(uint64_t);
    if (slot >= SPOOL_MODULE_SLOTS || id_bytes > TRACE_MAX_BUILD_ID || id_bytes > room ||
        path_bytes > room - id_bytes)
        return finish_damaged(lane);

    const char *bytes = (const char *)&record->payload[fixed_words];
    char *path = xasprintf("%.*s", (int)path_bytes, bytes + id_bytes);
    struct trace_module module = {.path = path, .build_id_size = id_bytes};
    memcpy(module.build_id, bytes, id_bytes);
    uint32_t index = 0;
    bool done = stack_table_add_module(lane->table, &module, &index, error);
    free(path);
    lane->modules = xgrow(lane->modules, &lane->module_capacity, slot + 1, sizeof index);
    lane->modules[slot] = index + 1;
    return done ? PACK_AGAIN : PACK_FAILED;
}

static enum pack_step define_stack(struct pack_lane *lane, const struct spool_record *record,
                                   struct error *error)
{
    if (record->length == 0)
        return finish_damaged(lane);
    size_t slot = (uint32_t)record->payload[0];
    size_t shared = record->payload[0] >> SPOOL_SHARED_FRAMES_SHIFT;
    size_t inner = record->length - 1;
    size_t depth = inner + shared;
    if (slot >= SPOOL_STACK_SLOTS || shared > lane->defined_depth || depth > TRACE_MAX_STACK_DEPTH)
        return finish_damaged(lane);
    lane->defined = xgrow(lane->defined, &lane->defined_capacity, depth + 1, sizeof *lane->defined);
    struct trace_frame *frames = lane->defined;
    memmove(frames + inner, frames + lane->defined_depth - shared, shared * sizeof *frames);
    lane->defined_depth = depth;
    for (size_t i = 0; i < inner; i++) {
        uint64_t word = record->payload[1 + i];
        uint64_t module = word >> SPOOL_FRAME_MODULE_SHIFT;
        bool is_known = module < lane->module_capacity && lane->modules[module];
        if (!is_known && module != SPOOL_NO_MODULE)
            return finish_damaged(lane);
        frames[i] = (struct trace_frame){
            .address = word & ((UINT64_C(1) << SPOOL_FRAME_MODULE_SHIFT) - 1),
            .module = is_known ? lane->modules[module] - 1 : TRACE_NO_MODULE,
        };
    }
    lane->stacks = xgrow(lane->stacks, &lane->stack_capacity, slot + 1, sizeof(uint32_t));
    struct trace_stack stack = {frames, depth};
    return stack_table_add_stack(lane->table, stack, &lane->stacks[slot], error) ? PACK_AGAIN
                                                                                 : PACK_FAILED;
}

static enum pack_step take_other(struct pack_lane *lane, const struct spool_record *record,
                                 struct error *error)
{
    switch (record->type) {
    case SPOOL_STAMP:
        if (record->value > lane->read_stamp)
            lane->read_stamp = record->value;
        return cut_if(lane, record->value > lane->records.reader->last_stamp);
    case SPOOL_TIME:
        lane->time = record->value;
        /* Only the stamps can cut several threads at one moment. */
        return cut_if(lane, !lane->read_stamp && lane->time > lane->records.reader->last_time);
    case SPOOL_STACK:
        lane->next_stack = record->value < lane->stack_capacity ? lane->stacks[record->value] : 0;
        return PACK_AGAIN;
    case SPOOL_UNUSED:
        lane->next_unused_kib = record->value <= UINT32_MAX ? (uint32_t)record->value : 0;
        return PACK_AGAIN;
    case SPOOL_OWN:
        lane->next_is_own = true;
        return PACK_AGAIN;
    case SPOOL_THREAD_START:
        return start_thread(lane);
    case SPOOL_THREAD_END:
        lane->thread_is_ending = true;
        lane->position = spool_lane_position(&lane->records);
        lane->stamp = lane->read_stamp;
        lane->active_time = lane->time;
        return PACK_AGAIN;
    case SPOOL_DEFINE_MODULE:
        return define_module(lane, record, error);
    case SPOOL_DEFINE_STACK:
        return define_stack(lane, record, error);
    case 0:
        return finish_damaged(lane);
    default:
        return PACK_AGAIN;
    }
}

static bool is_call(const struct spool_record *record)
{
    return record->type >= SPOOL_MALLOC && record->type <= SPOOL_RELEASE;
}

/* Nearly every call is one word, behind a stamp if there are threads. */
static inline bool give_short_call(struct pack_lane *lane)
{
    struct spool_lane *records = &lane->records;
    size_t position = records->position;
    if (records->count - position < 2 || lane->is_exhausted)
        return false;
    struct spool_record record;
    spool_record_unfold(&record, records->buffer[position++]);
    uint64_t stamp = 0;
    if (record.type == SPOOL_STAMP) {
        stamp = record.value;
        spool_record_unfold(&record, records->buffer[position++]);
    }
    if (!is_call(&record) || stamp > records->reader->last_stamp)
        return false;
    records->position = position;
    lane->read_stamp = MAX(lane->read_stamp, stamp);
    give_call(lane, &record);
    return true;
}

__attribute__((noinline)) static enum pack_step read_to_call(struct pack_lane *lane,
                                                             struct error *error)
{
    enum pack_step step = lane->is_exhausted ? PACK_END : PACK_AGAIN;
    while (step == PACK_AGAIN) {
        struct spool_record record;
        if (!spool_lane_read(&lane->records, &record))
            step = finish(lane);
        else if (is_call(&record))
            step = give_call(lane, &record);
        else
            step = take_other(lane, &record, error);
    }
    return step;
}

enum pack_step pack_lane_advance(struct pack_lane *lane, struct error *error)
{
    enum pack_step step = give_short_call(lane) ? PACK_CALL : read_to_call(lane, error);
    lane->has_call = step == PACK_CALL;
    return step;
}

void pack_lane_free(struct pack_lane *lane)
{
    spool_lane_suspend(&lane->records);
    free(lane->stacks);
    free(lane->modules);
    free(lane->defined);
}
