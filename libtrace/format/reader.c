#include "libtrace/format/reader.h"

#include "libtrace/format/columns.h"
#include "libtrace/format/ledger.h"
#include "libtrace/format/stack_table.h"
#include "libtrace/format/trace_file.h"
#include "support/memory.h"

#include <stdlib.h>
#include <string.h>

enum {
    BATCH_EVENTS = 512 /* stays in the first-level cache until its consumer has seen it */
};

struct trace_reader {
    const struct trace *trace;
    const struct stored_image *stored;
    uint64_t offset; /* of the next chunk */
    struct buffer payload;
    ZSTD_DCtx *decompressor;
    struct column_decoder decoder;
    struct stack_table stacks;
    struct ledger ledger;
    struct trace_event events[BATCH_EVENTS];
};

struct trace_reader *trace_reader_open(const struct trace *trace, const struct trace_image *image)
{
    struct trace_reader *reader = xcalloc(1, sizeof *reader);
    reader->trace = trace;
    reader->stored = &trace->images[image->number - 1];
    reader->offset = reader->stored->begin;
    return reader;
}

void trace_reader_close(struct trace_reader *reader)
{
    if (!reader)
        return;
    buffer_free(&reader->payload);
    ZSTD_freeDCtx(reader->decompressor);
    column_decoder_free(&reader->decoder);
    stack_table_free(&reader->stacks);
    ledger_free(&reader->ledger);
    free(reader);
}

static bool load_chunk(struct trace_reader *reader, struct error *error)
{
    struct chunk chunk;
    int descriptor = reader->trace->descriptor;
    if (!chunk_read_header(descriptor, reader->offset, &chunk, error))
        return fail_within(error, "it has changed since it was opened");
    reader->offset = chunk_end(&chunk);
    if (chunk.image != reader->stored->image.number)
        return true;
    if (!chunk_read_payload(descriptor, &chunk, &reader->payload, error))
        return fail_within(error, "it has changed since it was opened");

    struct cursor payload = buffer_cursor(&reader->payload);
    switch (chunk.type) {
    case CHUNK_MODULE:
        return stack_table_read_module(&reader->stacks, &payload, error);
    case CHUNK_STACKS:
        return stack_table_read_stacks(&reader->stacks, &payload, &reader->decompressor, error);
    case CHUNK_EVENTS:
        return column_decoder_load(&reader->decoder, reader->trace->version, &payload,
                                   &reader->decompressor, error);
    default:
        return true;
    }
}

static bool complete_event(struct trace_reader *reader, struct trace_event *event,
                           struct error *error)
{
    if (__builtin_mul_overflow(event->time, reader->stored->image.time_step, &event->time) ||
        event->time < reader->ledger.running.duration)
        return fail_with(error, "an event's time goes back");
    if (event->stack > reader->stacks.node_count)
        return fail_with(error, "an event names a stack that is not listed");
    if (event->generation && !reader->stored->image.origin.forked_from)
        return fail_with(error, "an event names an inherited block, and its image has no parent");
    return ledger_apply(&reader->ledger, event, error);
}

static bool agrees_with_summary(const struct trace_reader *reader, bool at_end)
{
    const struct trace_counts *stated = &reader->stored->image.counts;
    struct trace_counts found = ledger_counts(&reader->ledger);
    if (at_end)
        return memcmp(&found, stated, sizeof found) == 0;
    return found.records <= stated->records && found.events <= stated->events &&
           found.slots <= stated->slots && found.threads <= stated->threads &&
           found.most_threads_alive <= stated->most_threads_alive;
}

static bool fill_batch(struct trace_reader *reader, size_t *count, struct error *error)
{
    while (reader->decoder.left == 0 && reader->offset < reader->stored->end) {
        if (!load_chunk(reader, error))
            return false;
    }
    *count = reader->decoder.left < BATCH_EVENTS ? reader->decoder.left : BATCH_EVENTS;
    if (!column_decoder_take(&reader->decoder, reader->events, *count, error))
        return false;
    for (size_t i = 0; i < *count; i++) {
        if (!complete_event(reader, &reader->events[i], error))
            return false;
    }
    return !reader->stored->has_counts || agrees_with_summary(reader, *count == 0) ||
           fail_with(error, "an image's summary does not match its events");
}

bool trace_read(struct trace_reader *reader, struct trace_batch *batch, struct error *error)
{
    *batch = (struct trace_batch){reader->events, 0};
    size_t count = 0;
    if (!fill_batch(reader, &count, error))
        return fail_within(error, "%s is not a valid trace", reader->trace->name);
    batch->count = count;
    return true;
}

bool trace_count_image(const struct trace *trace, struct stored_image *stored, struct error *error)
{
    struct trace_reader *reader = trace_reader_open(trace, &stored->image);
    struct trace_batch batch;
    bool done;
    do
        done = trace_read(reader, &batch, error);
    while (batch.count > 0);
    stored->image.counts = ledger_counts(&reader->ledger);
    stored->has_counts = true;
    trace_reader_close(reader);
    return done;
}

uint32_t trace_reader_stack_count(const struct trace_reader *reader)
{
    return reader->stacks.node_count;
}

size_t trace_reader_stack(const struct trace_reader *reader, uint32_t stack,
                          struct trace_frame *frames, size_t most)
{
    return stack_table_frames(&reader->stacks, stack, frames, most);
}

uint32_t trace_reader_module_count(const struct trace_reader *reader)
{
    return reader->stacks.module_count;
}

const struct trace_module *trace_reader_module(const struct trace_reader *reader, uint32_t module)
{
    return &reader->stacks.modules[module];
}
