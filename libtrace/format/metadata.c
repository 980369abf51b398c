#include "libtrace/format/metadata.h"

#include "libtrace/format/event.h"
#include "support/memory.h"

#include <stdlib.h>
#include <string.h>

#define FIELD(name) offsetof(struct trace_counts, name)

/* Those of version 1, in stored order. */
static const size_t count_offsets[] = {
    FIELD(records),
    FIELD(events),
    FIELD(calls.malloc),
    FIELD(calls.calloc),
    FIELD(calls.realloc),
    FIELD(calls.aligned),
    FIELD(calls.free),
    FIELD(cross_thread_frees),
    FIELD(unknown_frees),
    FIELD(implied_frees),
    FIELD(peak_live_bytes),
    FIELD(peak_record),
    FIELD(end_live_bytes),
    FIELD(end_live_blocks),
    FIELD(slots),
    FIELD(threads),
    FIELD(most_threads_alive),
    FIELD(duration),
};

_Static_assert(COUNT_OF(count_offsets) * sizeof(uint64_t) == FIELD(inherited_frees),
               "every count is stored");

void metadata_put_origin(struct buffer *payload, const struct trace_origin *origin,
                         uint64_t time_step)
{
    buffer_put_number(payload, origin->pid);
    buffer_put_number(payload, origin->parent_pid);
    buffer_put_number(payload, origin->start_time);
    buffer_put_number(payload, time_step);
    buffer_put_number(payload, origin->stack_every);
    buffer_put_string(payload, origin->source ? origin->source : "");
    buffer_put_strings(payload, origin->command);
    buffer_put_number(payload, origin->is_forked);
    buffer_put_number(payload, origin->forked_from);
    buffer_put_number(payload, origin->fork_record);
    buffer_put_number(payload, origin->fork_thread);
    buffer_put_number(payload, origin->inherited_bytes);
    if (origin->window_start)
        buffer_put_number(payload, origin->window_start);
}

bool metadata_take_origin(struct cursor *payload, uint32_t version, struct trace_image *image)
{
    struct trace_origin *origin = &image->origin;
    origin->pid = cursor_number(payload);
    origin->parent_pid = cursor_number(payload);
    origin->start_time = cursor_number(payload);
    image->time_step = cursor_number(payload);
    origin->stack_every = cursor_number(payload);
    origin->source = cursor_string(payload);
    origin->command = (const char *const *)cursor_strings(payload);
    if (version >= 2) {
        origin->is_forked = cursor_number_to(payload, 1);
        origin->forked_from =
            (uint32_t)cursor_number_to(payload, origin->is_forked ? image->number - 1 : 0);
        origin->fork_record = cursor_number(payload);
        origin->fork_thread = (uint32_t)cursor_number_to(payload, TRACE_MAX_THREADS - 1);
        origin->inherited_bytes = cursor_number(payload);
        origin->window_start = cursor_left(payload) ? cursor_number(payload) : 0;
    }
    return !payload->failed;
}

static void put_text(struct buffer *payload, const char *text)
{
    buffer_put_string(payload, text ? text : "");
}

void metadata_put_summary(struct buffer *payload, const struct trace_image *image)
{
    for (size_t i = 0; i < COUNT_OF(count_offsets); i++) {
        uint64_t count;
        memcpy(&count, (const char *)&image->counts + count_offsets[i], sizeof count);
        buffer_put_number(payload, count);
    }
    put_text(payload, image->incomplete);
    buffer_put_strings(payload, image->notes);
    buffer_put_number(payload, image->counts.inherited_frees);
    buffer_put_number(payload, image->end_is_known);
    buffer_put_number(payload, image->end_time);
    buffer_put_number(payload, image->cpu_time);
    buffer_put_number(payload, image->anonymous_bytes);
    buffer_put_number(payload, image->malloc_reach_bytes);
    buffer_put_number(payload, image->shutdown_time);
    put_text(payload, image->title);
    put_text(payload, image->own_malloc);
    put_text(payload, image->deep_bound);
    if (image->origin.window_start) {
        buffer_put_number(payload, image->past_events);
        buffer_put_number(payload, image->dropped_events);
    }
}

bool metadata_take_summary(struct cursor *payload, uint32_t version, struct trace_image *image)
{
    for (size_t i = 0; i < COUNT_OF(count_offsets); i++) {
        uint64_t count = cursor_number(payload);
        memcpy((char *)&image->counts + count_offsets[i], &count, sizeof count);
    }
    char *reason = cursor_string(payload);
    if (*reason)
        image->incomplete = reason;
    else
        free(reason);
    image->notes = (const char *const *)cursor_strings(payload);
    if (version >= 2) {
        image->counts.inherited_frees = cursor_number(payload);
        image->end_is_known = cursor_number_to(payload, 1);
        image->end_time = cursor_number(payload);
        image->cpu_time = cursor_number(payload);
        image->anonymous_bytes = cursor_number(payload);
        image->malloc_reach_bytes = cursor_number(payload);
        image->shutdown_time = cursor_number(payload);
        image->title = cursor_string(payload);
        image->own_malloc = cursor_string(payload);
        image->deep_bound = cursor_string(payload);
    }
    if (image->origin.window_start) {
        image->past_events = cursor_number_to(payload, image->counts.events);
        image->dropped_events = cursor_number(payload);
    }
    return !payload->failed;
}

void metadata_complete(struct trace_image *image)
{
    if (!image->notes)
        image->notes = xcalloc(1, sizeof(char *));
    if (!image->title) {
        image->title = xstrdup("");
        image->own_malloc = xstrdup("");
        image->deep_bound = xstrdup("");
    }
    if (!image->end_is_known || image->end_time < image->counts.duration)
        image->end_time = image->counts.duration;
}

void metadata_free(struct trace_image *image)
{
    free((char *)image->origin.source);
    strings_free((char **)image->origin.command);
    free((char *)image->incomplete);
    strings_free((char **)image->notes);
    free((char *)image->title);
    free((char *)image->own_malloc);
    free((char *)image->deep_bound);
}

void metadata_put_missed(struct buffer *payload, const struct trace_missed *missed)
{
    buffer_put_number(payload, missed->processes);
    buffer_put_number(payload, missed->reason);
    buffer_put_number(payload, missed->is_measured);
    buffer_put_number(payload, missed->start_time);
    buffer_put_number(payload, missed->end_time);
    buffer_put_number(payload, missed->anonymous_bytes);
    buffer_put_number(payload, missed->cpu_time);
    put_text(payload, missed->name);
}

bool metadata_take_missed(struct cursor *payload, struct trace_missed *missed)
{
    missed->processes = cursor_number_to(payload, UINT32_MAX);
    missed->reason = (enum trace_absence)cursor_number_to(payload, TRACE_ABSENCE_COUNT - 1);
    missed->is_measured = cursor_number_to(payload, 1);
    missed->start_time = cursor_number(payload);
    missed->end_time = cursor_number(payload);
    missed->anonymous_bytes = cursor_number(payload);
    missed->cpu_time = cursor_number(payload);
    missed->name = cursor_string(payload);
    return !payload->failed && missed->start_time <= missed->end_time;
}
