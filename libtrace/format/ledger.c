#include "libtrace/format/ledger.h"

#include "support/memory.h"
#include "support/units.h"

#include <inttypes.h>
#include <stdlib.h>

void ledger_free(struct ledger *ledger)
{
    slot_set_free(&ledger->slots);
    free(ledger->blocks);
    free(ledger->thread_is_alive);
    *ledger = (struct ledger){0};
}

static bool start_thread(struct ledger *ledger, struct trace_event *event, struct error *error)
{
    struct trace_counts *counts = &ledger->running;
    if (counts->threads == TRACE_MAX_THREADS)
        return fail_with(error, "more than the limit of %s threads",
                         format_count(TRACE_MAX_THREADS).text);
    event->thread = (uint32_t)counts->threads++;
    ledger->thread_is_alive =
        xgrow(ledger->thread_is_alive, &ledger->thread_capacity, counts->threads, sizeof(bool));
    ledger->thread_is_alive[event->thread] = true;
    if (++ledger->threads_alive > counts->most_threads_alive)
        counts->most_threads_alive = ledger->threads_alive;
    return true;
}

static bool take_slot(struct ledger *ledger, struct trace_event *event, struct error *error)
{
    if (ledger->running.end_live_blocks++ == TRACE_MAX_SLOTS)
        return fail_with(error, "more than the limit of %s live blocks",
                         format_count(TRACE_MAX_SLOTS).text);
    event->slot = slot_set_take(&ledger->slots);
    if (event->slot >= ledger->block_capacity) {
        /* Not zeroed, so that the spare half stays out of memory. */
        ledger->block_capacity = 2 * (size_t)event->slot + 1;
        ledger->blocks =
            xreallocarray(ledger->blocks, ledger->block_capacity, sizeof *ledger->blocks);
    }
    return true;
}

static bool remove_block(struct ledger *ledger, struct trace_event *event, struct error *error)
{
    if (!slot_set_has(&ledger->slots, event->slot))
        return fail_with(error, "slot %" PRIu32 " holds no block", event->slot);
    struct trace_counts *counts = &ledger->running;
    event->old_size = ledger->blocks[event->slot].size;
    event->old_thread = ledger->blocks[event->slot].thread;
    counts->end_live_bytes -= event->old_size;
    counts->cross_thread_frees +=
        event->old_thread != event->thread && event->kind != TRACE_FREE_IMPLIED;
    if (event->kind != TRACE_REALLOC) {
        slot_set_release(&ledger->slots, event->slot);
        counts->end_live_blocks--;
    }
    return true;
}

static bool add_block(struct ledger *ledger, struct trace_event *event, struct error *error)
{
    if (event->size > TRACE_MAX_BLOCK_SIZE)
        return fail_with(error, "a block of %s bytes is over the limit of %s",
                         format_count(event->size).text, format_bytes(TRACE_MAX_BLOCK_SIZE).text);
    if (event->alignment_log2 > TRACE_MAX_ALIGNMENT_LOG2)
        return fail_with(error, "an alignment is over the limit of 2^%d", TRACE_MAX_ALIGNMENT_LOG2);
    if (event->kind != TRACE_REALLOC && !take_slot(ledger, event, error))
        return false;
    ledger->blocks[event->slot] = (struct ledger_block){event->size, event->thread};

    struct trace_counts *counts = &ledger->running;
    counts->end_live_bytes += event->size;
    if (counts->end_live_bytes > counts->peak_live_bytes) {
        counts->peak_live_bytes = counts->end_live_bytes;
        counts->peak_record = counts->records;
        if (counts->peak_live_bytes > TRACE_MAX_LIVE_BYTES)
            return fail_with(error, "the live blocks are over the limit of 2^60 bytes");
    }
    return true;
}

static bool count_inherited(struct ledger *ledger, const struct trace_event *event,
                            struct error *error)
{
    ledger->running.inherited_frees++;
    return (trace_kind_may_inherit(event->kind) && event->inherited_slot < TRACE_MAX_SLOTS &&
            event->old_size <= TRACE_MAX_BLOCK_SIZE) ||
           fail_with(error, "an event names an inherited block that cannot exist");
}

bool ledger_apply(struct ledger *ledger, struct trace_event *event, struct error *error)
{
    enum trace_kind kind = event->kind;
    if (kind >= TRACE_KIND_COUNT)
        return fail_with(error, "an event is of the unknown kind %d", kind);
    if (kind == TRACE_THREAD_START && !start_thread(ledger, event, error))
        return false;
    if (event->thread >= ledger->running.threads || !ledger->thread_is_alive[event->thread])
        return fail_with(error, "thread %" PRIu32 " is not running", event->thread);

    ledger->records_of_kind[kind]++;
    ledger->running.records++;
    ledger->running.duration = event->time;
    if (!event->generation)
        event->old_size = 0;
    else if (!count_inherited(ledger, event, error))
        return false;
    event->old_thread = event->thread;
    if (trace_kind_has_old_block(kind) && !remove_block(ledger, event, error))
        return false;
    if (event->unused_kib &&
        (!trace_kind_has_old_block(kind) || event->unused_kib > event->old_size / 1024))
        event->unused_kib = 0;
    if (trace_kind_has_size(kind))
        return add_block(ledger, event, error);
    if (kind == TRACE_THREAD_END) {
        ledger->thread_is_alive[event->thread] = false;
        ledger->threads_alive--;
    }
    return true;
}

struct trace_counts ledger_counts(const struct ledger *ledger)
{
    const uint64_t *of_kind = ledger->records_of_kind;
    uint64_t unknown_reallocs =
        of_kind[TRACE_REALLOC_UNKNOWN] + of_kind[TRACE_REALLOC_ZERO_UNKNOWN];
    struct trace_calls calls = {
        .malloc = of_kind[TRACE_MALLOC],
        .calloc = of_kind[TRACE_CALLOC],
        .realloc = of_kind[TRACE_REALLOC] + of_kind[TRACE_REALLOC_NULL] +
                   of_kind[TRACE_REALLOC_ZERO] + unknown_reallocs,
        .aligned = of_kind[TRACE_ALIGNED],
        .free = of_kind[TRACE_FREE] + of_kind[TRACE_FREE_UNKNOWN],
    };
    struct trace_counts counts = ledger->running;
    counts.calls = calls;
    counts.events = calls.malloc + calls.calloc + calls.realloc + calls.aligned + calls.free;
    counts.unknown_frees = of_kind[TRACE_FREE_UNKNOWN] + unknown_reallocs - counts.inherited_frees;
    counts.implied_frees = of_kind[TRACE_FREE_IMPLIED];
    counts.slots = ledger->slots.extent;
    return counts;
}
