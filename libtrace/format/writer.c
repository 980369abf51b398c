#include "libtrace/format/writer.h"

#include "libtrace/format/columns.h"
#include "libtrace/format/ledger.h"
#include "libtrace/format/metadata.h"
#include "libtrace/format/stack_table.h"
#include "support/memory.h"
#include "support/output_file.h"
#include "support/string_list.h"
#include "support/units.h"

#include <stdlib.h>
#include <sys/queue.h>

enum {
    /* Finer than a replay can sleep, and coarse enough that busy stretches share their stamps. */
    TIME_STEP_NANOSECONDS = 10000
};

struct image_writer {
    struct trace_writer *writer;
    LIST_ENTRY(image_writer) link;
    uint32_t number;
    struct ledger ledger;
    struct column_encoder encoder;
    struct stack_table stacks;
    uint64_t ticks, window_start, past_events;
    char *incomplete;
    struct string_list notes;
    struct trace_image description;
};

struct trace_writer {
    struct output_file file; /* zeroed on the caller's stream */
    struct chunk_output output;
    uint32_t image_count;
    LIST_HEAD(, image_writer) unfinished;
};

struct trace_writer *trace_writer_on_stream(FILE *stream)
{
    struct trace_writer *writer = xcalloc(1, sizeof *writer);
    chunk_output_open(&writer->output, stream);
    return writer;
}

struct trace_writer *trace_writer_create(const char *path, struct error *error)
{
    struct output_file file;
    if (!output_file_open(&file, path, 0600, error))
        return NULL;
    struct trace_writer *writer = trace_writer_on_stream(file.stream);
    writer->file = file;
    return writer;
}

static void free_image(struct image_writer *image)
{
    ledger_free(&image->ledger);
    column_encoder_free(&image->encoder);
    stack_table_free(&image->stacks);
    free(image->incomplete);
    string_list_free(&image->notes);
    free(image);
}

void trace_writer_discard(struct trace_writer *writer)
{
    if (!writer)
        return;
    for (struct image_writer *image = LIST_FIRST(&writer->unfinished), *next; image; image = next) {
        next = LIST_NEXT(image, link);
        free_image(image);
    }
    chunk_output_free(&writer->output);
    output_file_discard(&writer->file);
    free(writer);
}

static bool write_end(struct trace_writer *writer, struct error *error)
{
    if (writer->image_count == 0 || !LIST_EMPTY(&writer->unfinished))
        return fail_with(error, "a trace needs at least one image, and all of them finished");
    if (!chunk_write(&writer->output, CHUNK_END, 0, error))
        return false;
    if (writer->file.stream)
        return output_file_commit(&writer->file, error);
    return fflush(writer->output.stream) == 0 || fail_errno(error, "cannot write the trace");
}

bool trace_writer_commit(struct trace_writer *writer, struct error *error)
{
    bool done = write_end(writer, error);
    trace_writer_discard(writer);
    return done;
}

bool trace_writer_add_missed(struct trace_writer *writer, const struct trace_missed *missed,
                             struct error *error)
{
    metadata_put_missed(&writer->output.payload, missed);
    return chunk_write(&writer->output, CHUNK_MISSED, 0, error);
}

struct image_writer *image_writer_begin(struct trace_writer *writer,
                                        const struct trace_origin *origin, struct error *error)
{
    if (writer->image_count == TRACE_MAX_IMAGES) {
        error_format(error, "more than the limit of %s process images",
                     format_count(TRACE_MAX_IMAGES).text);
        return NULL;
    }
    metadata_put_origin(&writer->output.payload, origin, TIME_STEP_NANOSECONDS);
    if (!chunk_write(&writer->output, CHUNK_IMAGE, ++writer->image_count, error))
        return NULL;
    struct image_writer *image = xcalloc(1, sizeof *image);
    image->writer = writer;
    image->number = writer->image_count;
    image->window_start = origin->window_start;
    LIST_INSERT_HEAD(&writer->unfinished, image, link);
    return image;
}

/* Stacks go ahead of the events that name them, so that any part of a file is a sound trace. */
static bool write_events(struct image_writer *image, struct error *error)
{
    struct chunk_output *output = &image->writer->output;
    if (image->encoder.count == 0)
        return true;
    if (!stack_table_write(&image->stacks, output, image->number, error))
        return false;
    column_encoder_flush(&image->encoder, output);
    return chunk_write(output, CHUNK_EVENTS, image->number, error);
}

bool image_writer_add(struct image_writer *image, struct trace_event *event, struct error *error)
{
    if (event->stack > image->stacks.node_count)
        return fail_with(error, "an event names a stack that is not listed");
    uint64_t ticks = event->time / TIME_STEP_NANOSECONDS;
    if (ticks > image->ticks)
        image->ticks = ticks;
    event->time = image->ticks * TIME_STEP_NANOSECONDS;
    if (!ledger_apply(&image->ledger, event, error))
        return false;
    if (event->time < image->window_start)
        image->past_events += trace_kind_is_call(event->kind);
    column_encoder_add(&image->encoder, event, image->ticks);
    return image->encoder.count < COLUMNS_MAX_RECORDS || write_events(image, error);
}

bool image_writer_add_module(struct image_writer *image, const struct trace_module *module,
                             uint32_t *index, struct error *error)
{
    return stack_table_add_module(&image->stacks, module, index, error);
}

bool image_writer_add_stack(struct image_writer *image, struct trace_stack stack, uint32_t *id,
                            struct error *error)
{
    return stack_table_add_stack(&image->stacks, stack, id, error);
}

struct stack_table *image_writer_stacks(struct image_writer *image)
{
    return &image->stacks;
}

void image_writer_add_note(struct image_writer *image, const char *note)
{
    string_list_add(&image->notes, xstrdup(note));
}

void image_writer_mark_incomplete(struct image_writer *image, const char *reason)
{
    if (!image->incomplete)
        image->incomplete = xstrdup(*reason ? reason : "events are missing");
}

void image_writer_describe(struct image_writer *image, const struct trace_image *description)
{
    image->description = *description;
}

uint32_t image_writer_number(const struct image_writer *image)
{
    return image->number;
}

struct trace_counts image_writer_counts(const struct image_writer *image)
{
    return ledger_counts(&image->ledger);
}

bool image_writer_finish(struct image_writer *image, struct trace_counts *counts,
                         struct error *error)
{
    struct trace_image summary = image->description;
    summary.counts = ledger_counts(&image->ledger);
    summary.origin.window_start = image->window_start;
    summary.past_events = image->past_events;
    summary.incomplete = image->incomplete;
    summary.notes = string_list_items(&image->notes);
    if (counts)
        *counts = summary.counts;
    bool done = write_events(image, error);
    if (done) {
        metadata_put_summary(&image->writer->output.payload, &summary);
        done = chunk_write(&image->writer->output, CHUNK_SUMMARY, image->number, error);
    }
    LIST_REMOVE(image, link);
    free_image(image);
    return done;
}
