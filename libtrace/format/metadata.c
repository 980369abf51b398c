#include "libtrace/format/metadata.h"

#include "support/memory.h"

#include <stdlib.h>
#include <string.h>

#define FIELD(name) offsetof(struct trace_counts, name)

/* In stored order. */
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
}

bool metadata_take_origin(struct cursor *payload, struct trace_image *image)
{
    struct trace_origin *origin = &image->origin;
    origin->pid = cursor_number(payload);
    origin->parent_pid = cursor_number(payload);
    origin->start_time = cursor_number(payload);
    image->time_step = cursor_number(payload);
    origin->stack_every = cursor_number(payload);
    origin->source = cursor_string(payload);
    origin->command = (const char *const *)cursor_strings(payload);
    return !payload->failed;
}

void metadata_put_summary(struct buffer *payload, const struct trace_image *image)
{
    for (size_t i = 0; i < COUNT_OF(count_offsets); i++) {
        uint64_t count;
        memcpy(&count, (const char *)&image->counts + count_offsets[i], sizeof count);
        buffer_put_number(payload, count);
    }
    buffer_put_string(payload, image->incomplete ? image->incomplete : "");
    buffer_put_strings(payload, image->notes);
}

bool metadata_take_summary(struct cursor *payload, struct trace_image *image)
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
    return !payload->failed;
}

void metadata_free(struct trace_image *image)
{
    free((char *)image->origin.source);
    strings_free((char **)image->origin.command);
    free((char *)image->incomplete);
    strings_free((char **)image->notes);
}
