#include "libtrace/format/builder.h"

#include "libtrace/format/call_queue.h"
#include "libtrace/format/heritage.h"
#include "support/memory.h"

#include <stdlib.h>

enum {
    /* A thread can lose the processor between a free and the logging of it. This many calls are
     * several time slices of a program that writes a log, and at most 20 MiB of queue. */
    LONGEST_WAIT = 1 << 18,
    /* In a large heap nearly every look-up misses the cache. So a call's entries are prefetched as
     * it arrives, and it is applied this many calls later. */
    DELAY = 16,
};

/* These stand for the slots of a block from before the trace, and of an ancestor's. */
static const uint32_t unknown_slot = TRACE_MAX_SLOTS;
static const uint32_t ancestors_slot = TRACE_MAX_SLOTS + 1;

struct trace_builder {
    struct image_writer *image;
    struct heritage *blocks;
    uint64_t inherited_bytes; /* not released yet */
    struct key_map moving;    /* slots between the two halves of a realloc, by moving_key */
    struct key_map threads;   /* numbers of the running threads, by id */
    uint64_t thread_id;       /* the last caller, unless `thread` is KEY_MAP_ABSENT */
    uint32_t thread;
    enum late_releases late_releases;
    bool splits_reallocs;
    struct trace_call delayed[DELAY]; /* a ring */
    uint64_t arrived, passed;
    struct call_queue waiting; /* empty, or its first call was given a live address */
};

struct trace_builder *trace_builder_create(struct image_writer *image)
{
    struct trace_builder *builder = xcalloc(1, sizeof *builder);
    builder->image = image;
    builder->blocks = heritage_create();
    builder->thread = KEY_MAP_ABSENT;
    return builder;
}

void trace_builder_expect(struct trace_builder *builder, enum late_releases late_releases)
{
    builder->late_releases = late_releases;
    builder->waiting.any_release_may_be_late = late_releases == LATE_FROM_ANY_THREAD;
}

void fork_point_release(struct fork_point *point)
{
    heritage_release(point->heritage);
    point->heritage = NULL;
}

void trace_builder_inherit(struct trace_builder *builder, struct fork_point *point)
{
    builder->blocks->parent = point->heritage;
    builder->blocks->parent_fork = point->fork;
    builder->inherited_bytes = point->inherited_bytes;
    point->heritage = NULL;
}

void trace_builder_expect_forks(struct trace_builder *builder)
{
    builder->blocks->may_fork = true;
}

void trace_builder_discard(struct trace_builder *builder)
{
    if (!builder)
        return;
    heritage_release(builder->blocks);
    key_map_free(&builder->moving);
    key_map_free(&builder->threads);
    call_queue_free(&builder->waiting);
    free(builder);
}

static bool has_slot(const struct trace_builder *builder, uint64_t address)
{
    return key_map_get(&builder->blocks->slots, address) != KEY_MAP_ABSENT;
}

static void name_inherited(struct trace_builder *builder, const struct trace_call *call,
                           struct trace_event *event)
{
    struct inherited_block block = heritage_find(builder->blocks, call->old_address);
    event->generation = block.generation;
    event->inherited_slot = block.slot;
    event->old_size = block.size;
    builder->inherited_bytes -= block.size;
}

static bool emit(struct trace_builder *builder, const struct trace_call *call, enum trace_kind kind,
                 uint32_t slot, struct error *error)
{
    struct trace_event event = {.time = call->time,
                                .slot = slot,
                                .thread = builder->thread,
                                .unused_kib = kind == TRACE_FREE_IMPLIED ? 0 : call->unused_kib,
                                .kind = (uint8_t)kind};
    if (slot == ancestors_slot)
        name_inherited(builder, call, &event);
    return image_writer_add(builder->image, &event, error);
}

static bool switch_thread(struct trace_builder *builder, const struct trace_call *call,
                          struct error *error)
{
    builder->thread_id = call->thread;
    builder->thread = key_map_get(&builder->threads, call->thread);
    if (builder->thread != KEY_MAP_ABSENT)
        return true;
    struct trace_event start = {.time = call->time, .kind = TRACE_THREAD_START};
    if (!image_writer_add(builder->image, &start, error))
        return false;
    builder->thread = start.thread;
    key_map_put(&builder->threads, call->thread, start.thread);
    return true;
}

static bool end_thread(struct trace_builder *builder, const struct trace_call *call,
                       struct error *error)
{
    bool done = emit(builder, call, TRACE_THREAD_END, 0, error);
    key_map_take(&builder->threads, call->thread);
    builder->thread = KEY_MAP_ABSENT;
    return done;
}

static uint64_t moving_key(const struct trace_call *call)
{
    return call->old_address ^ key_map_mix(call->thread);
}

static uint32_t take_slot(struct trace_builder *builder, uint64_t address)
{
    struct heritage *blocks = builder->blocks;
    uint32_t slot = key_map_take(&blocks->slots, address);
    if (slot == KEY_MAP_ABSENT)
        return heritage_disown(blocks, address) ? ancestors_slot : unknown_slot;
    if (blocks->forks)
        heritage_note_departure(blocks, address, slot);
    return slot;
}

static uint32_t take_old_block(struct trace_builder *builder, const struct trace_call *call)
{
    uint32_t slot =
        builder->moving.count ? key_map_take(&builder->moving, moving_key(call)) : KEY_MAP_ABSENT;
    return slot == KEY_MAP_ABSENT ? take_slot(builder, call->old_address) : slot;
}

static uint8_t alignment_log2(uint64_t alignment)
{
    return alignment <= 1 ? 0 : (uint8_t)(64 - __builtin_clzll(alignment - 1));
}

static bool place_block(struct trace_builder *builder, const struct trace_call *call,
                        enum trace_kind kind, uint32_t slot, struct error *error)
{
    struct trace_event event = {
        .time = call->time,
        .size = call->size,
        .slot = slot,
        .thread = builder->thread,
        .stack = call->stack,
        .unused_kib = call->unused_kib,
        .kind = (uint8_t)kind,
        .alignment_log2 = kind == TRACE_ALIGNED ? alignment_log2(call->alignment) : 0,
    };
    if (slot == ancestors_slot)
        name_inherited(builder, call, &event);
    if (!image_writer_add(builder->image, &event, error))
        return false;
    struct heritage *blocks = builder->blocks;
    key_map_put(&blocks->slots, call->address, event.slot);
    if (blocks->may_fork)
        heritage_note_birth(blocks, event.slot, event.size);
    /* An inherited block that lay here went unseen, and no later free may be taken for its. */
    if (blocks->parent)
        heritage_disown(blocks, call->address);
    return true;
}

/* After a realloc that failed. */
static void put_back(struct heritage *blocks, uint64_t address, uint32_t slot)
{
    if (slot == ancestors_slot) {
        heritage_reclaim(blocks, address);
    } else if (slot != unknown_slot) {
        key_map_put(&blocks->slots, address, slot);
        if (blocks->may_fork)
            heritage_note_return(blocks, slot);
    }
}

static bool apply_free(struct trace_builder *builder, const struct trace_call *call,
                       struct error *error)
{
    uint32_t slot = take_old_block(builder, call);
    return emit(builder, call, slot < unknown_slot ? TRACE_FREE : TRACE_FREE_UNKNOWN, slot, error);
}

static bool apply_realloc(struct trace_builder *builder, const struct trace_call *call,
                          struct error *error)
{
    if (call->old_address == 0)
        return !call->address || place_block(builder, call, TRACE_REALLOC_NULL, 0, error);
    uint32_t slot = take_old_block(builder, call);
    bool is_known = slot < unknown_slot;
    if (call->address)
        return place_block(builder, call, is_known ? TRACE_REALLOC : TRACE_REALLOC_UNKNOWN, slot,
                           error);
    if (call->size == 0)
        return emit(builder, call, is_known ? TRACE_REALLOC_ZERO : TRACE_REALLOC_ZERO_UNKNOWN, slot,
                    error);
    /* It failed, and the block stays where it was. */
    if (has_slot(builder, call->old_address))
        return !is_known || emit(builder, call, TRACE_FREE_IMPLIED, slot, error);
    put_back(builder->blocks, call->old_address, slot);
    return true;
}

static bool enter_thread(struct trace_builder *builder, const struct trace_call *call,
                         struct error *error)
{
    return (call->thread == builder->thread_id && builder->thread != KEY_MAP_ABSENT) ||
           switch_thread(builder, call, error);
}

/* The call must not collide. */
static bool apply(struct trace_builder *builder, const struct trace_call *call, struct error *error)
{
    if (!enter_thread(builder, call, error))
        return false;
    switch (call->kind) {
    case CALL_MALLOC:
        return !call->address || place_block(builder, call, TRACE_MALLOC, 0, error);
    case CALL_CALLOC:
        return !call->address || place_block(builder, call, TRACE_CALLOC, 0, error);
    case CALL_ALIGNED:
        return !call->address || place_block(builder, call, TRACE_ALIGNED, 0, error);
    case CALL_REALLOC:
        return apply_realloc(builder, call, error);
    case CALL_FREE:
        return !call->old_address || apply_free(builder, call, error);
    case CALL_REALLOC_BEGIN:
        if (call->old_address)
            key_map_put(&builder->moving, moving_key(call), take_slot(builder, call->old_address));
        return true;
    case CALL_THREAD_END:
        return end_thread(builder, call, error);
    default:
        return true;
    }
}

/* Whether the call was given an address that another block still has. */
static bool collides(const struct trace_builder *builder, const struct trace_call *call)
{
    if (call->kind > CALL_REALLOC || !has_slot(builder, call->address))
        return false;
    return call->kind != CALL_REALLOC || call->address != call->old_address ||
           key_map_get(&builder->moving, moving_key(call)) != KEY_MAP_ABSENT;
}

static bool imply_free(struct trace_builder *builder, const struct trace_call *call,
                       struct error *error)
{
    return enter_thread(builder, call, error) &&
           emit(builder, call, TRACE_FREE_IMPLIED, take_slot(builder, call->address), error);
}

/* A realloc that moves its block only gives up the old address now: the new one may still be live,
 * so the rest keeps its turn. */
static bool release_early(struct trace_builder *builder, struct queued_call *release, uint64_t time,
                          struct error *error)
{
    struct trace_call early = release->call;
    early.time = time;
    if (early.kind == CALL_REALLOC && early.address)
        early.kind = CALL_REALLOC_BEGIN;
    else
        release->is_done = true;
    return apply(builder, &early, error);
}

/* Applies waiting calls, until one collides whose late release may yet come. */
static bool drain(struct trace_builder *builder, bool wait_no_more, struct error *error)
{
    struct call_queue *queue = &builder->waiting;
    while (queue->count > 0) {
        const struct queued_call *front = call_queue_front(queue);
        const struct trace_call *call = &front->call;
        bool done;
        if (front->is_done || !collides(builder, call)) {
            done = front->is_done || apply(builder, call, error);
            call_queue_pop(queue);
        } else {
            struct queued_call *release = call_queue_take_release(queue, call->address);
            if (!release && !wait_no_more && queue->count < LONGEST_WAIT)
                break;
            done = release ? release_early(builder, release, call->time, error)
                           : imply_free(builder, call, error);
        }
        if (!done)
            return false;
    }
    return true;
}

static bool is_release(const struct trace_builder *builder, const struct trace_call *call)
{
    if (call->old_address == 0)
        return false;
    if (call->kind == CALL_REALLOC && !builder->splits_reallocs)
        return call->address ? call->address != call->old_address : call->size == 0;
    return call->kind == CALL_FREE || call->kind == CALL_REALLOC_BEGIN;
}

static bool pass_delayed_call(struct trace_builder *builder, struct error *error)
{
    const struct trace_call *call = &builder->delayed[builder->passed++ % DELAY];
    if (builder->waiting.count == 0 && !collides(builder, call))
        return apply(builder, call, error);
    call_queue_push(&builder->waiting, call, is_release(builder, call));
    return drain(builder, builder->late_releases == LATE_NEVER, error);
}

bool trace_builder_add(struct trace_builder *builder, const struct trace_call *call,
                       struct error *error)
{
    if (builder->arrived - builder->passed == DELAY && !pass_delayed_call(builder, error))
        return false;
    builder->delayed[builder->arrived++ % DELAY] = *call;
    builder->splits_reallocs |= call->kind == CALL_REALLOC_BEGIN;
    key_map_prefetch(&builder->blocks->slots, call->address ? call->address : call->old_address);
    return true;
}

bool trace_builder_is_live(const struct trace_builder *builder, uint64_t address)
{
    for (uint64_t i = builder->arrived; address && i-- > builder->passed;) {
        const struct trace_call *call = &builder->delayed[i % DELAY];
        if (call->address == address)
            return true;
        if (call->old_address != address)
            continue;
        if (call->kind == CALL_REALLOC && !call->address && call->size > 0)
            return true; /* it failed */
        /* After a realloc's first half, the address may be another thread's already. */
        if (call->kind != CALL_REALLOC || !builder->splits_reallocs)
            return false;
    }
    return has_slot(builder, address) ||
           (builder->blocks->parent && heritage_holds(builder->blocks, address));
}

bool trace_builder_flush(struct trace_builder *builder, struct error *error)
{
    while (builder->passed < builder->arrived) {
        if (!pass_delayed_call(builder, error))
            return false;
    }
    return drain(builder, true, error);
}

static uint32_t running_thread(const struct trace_builder *builder, uint64_t id)
{
    const struct key_map *threads = &builder->threads;
    uint32_t number = key_map_get(threads, id);
    if (number != KEY_MAP_ABSENT || threads->count == 0)
        return threads->count ? number : 0;
    for (size_t i = 0; i <= threads->mask; i++) {
        if (threads->entries[i].stored - 1 < number)
            number = threads->entries[i].stored - 1;
    }
    return number;
}

bool trace_builder_fork(struct trace_builder *builder, uint64_t thread, struct fork_point *point,
                        struct error *error)
{
    if (!trace_builder_flush(builder, error))
        return false;
    struct trace_counts counts = image_writer_counts(builder->image);
    *point = (struct fork_point){
        .heritage = builder->blocks,
        .fork = heritage_fork(builder->blocks),
        .image = image_writer_number(builder->image),
        .thread = running_thread(builder, thread),
        .record = counts.records,
        .inherited_bytes = counts.end_live_bytes + builder->inherited_bytes,
    };
    return true;
}

bool trace_builder_finish(struct trace_builder *builder, struct error *error)
{
    bool done = trace_builder_flush(builder, error);
    trace_builder_discard(builder);
    return done;
}
