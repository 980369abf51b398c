#include "libtrace/format/call_queue.h"

#include "support/memory.h"

#include <stdlib.h>

enum {
    FIRST_CAPACITY = 16,
    POSITION_MASK = INT32_MAX, /* keeps positions below KEY_MAP_ABSENT */
};

static struct queued_call *at(const struct call_queue *queue, uint32_t position)
{
    return &queue->calls[position & (queue->capacity - 1)];
}

void call_queue_free(struct call_queue *queue)
{
    free(queue->calls);
    key_map_free(&queue->first_release);
    key_map_free(&queue->last_result);
    *queue = (struct call_queue){0};
}

static void grow(struct call_queue *queue)
{
    struct call_queue old = *queue;
    queue->capacity = old.capacity ? 2 * old.capacity : FIRST_CAPACITY;
    queue->calls = xcalloc(queue->capacity, sizeof *queue->calls);
    for (uint32_t i = 0; i < old.count; i++)
        *at(queue, old.first + i) = *at(&old, old.first + i);
    free(old.calls);
}

static bool may_be_late(const struct call_queue *queue, const struct trace_call *release)
{
    uint32_t position = key_map_get(&queue->last_result, release->old_address);
    return queue->any_release_may_be_late || position == KEY_MAP_ABSENT ||
           at(queue, position)->call.thread != release->thread;
}

static void index_release(struct call_queue *queue, uint32_t position)
{
    struct queued_call *release = at(queue, position);
    release->is_indexed = true;
    release->next_release = KEY_MAP_ABSENT;
    uint32_t first = key_map_get(&queue->first_release, release->call.old_address);
    if (first == KEY_MAP_ABSENT) {
        first = position;
        key_map_put(&queue->first_release, release->call.old_address, position);
    } else {
        at(queue, at(queue, first)->last_release)->next_release = position;
    }
    at(queue, first)->last_release = position;
}

void call_queue_push(struct call_queue *queue, const struct trace_call *call, bool is_release)
{
    if (queue->count == queue->capacity)
        grow(queue);
    uint32_t position = (queue->first + queue->count++) & POSITION_MASK;
    *at(queue, position) = (struct queued_call){.call = *call};
    if (is_release && may_be_late(queue, call))
        index_release(queue, position);
    if (call->address)
        key_map_put(&queue->last_result, call->address, position);
}

struct queued_call *call_queue_front(const struct call_queue *queue)
{
    return at(queue, queue->first);
}

void call_queue_pop(struct call_queue *queue)
{
    const struct queued_call *front = call_queue_front(queue);
    if (front->is_indexed)
        call_queue_take_release(queue, front->call.old_address);
    if (key_map_get(&queue->last_result, front->call.address) == queue->first)
        key_map_take(&queue->last_result, front->call.address);
    queue->first = (queue->first + 1) & POSITION_MASK;
    queue->count--;
}

struct queued_call *call_queue_take_release(struct call_queue *queue, uint64_t address)
{
    uint32_t position = key_map_take(&queue->first_release, address);
    if (position == KEY_MAP_ABSENT)
        return NULL;
    struct queued_call *release = at(queue, position);
    release->is_indexed = false;
    if (release->next_release != KEY_MAP_ABSENT) {
        at(queue, release->next_release)->last_release = release->last_release;
        key_map_put(&queue->first_release, address, release->next_release);
    }
    return release;
}
