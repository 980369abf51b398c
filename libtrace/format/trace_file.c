#include "libtrace/format/trace_file.h"

#include "libtrace/format/columns.h"
#include "libtrace/format/metadata.h"
#include "support/memory.h"
#include "support/units.h"

#include <fcntl.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

static bool begin_image(struct trace *trace, const struct chunk *chunk, struct cursor *payload,
                        struct error *error)
{
    if (chunk->image != trace->image_count + 1)
        return fail_with(error, "an image is out of order");
    if (trace->image_count == TRACE_MAX_IMAGES)
        return fail_with(error, "more than the limit of %s process images",
                         format_count(TRACE_MAX_IMAGES).text);
    trace->images =
        xgrow(trace->images, &trace->image_capacity, chunk->image, sizeof *trace->images);
    struct stored_image *stored = &trace->images[trace->image_count++];
    stored->image.number = chunk->image;
    stored->begin = stored->end = chunk_end(chunk);
    return metadata_take_origin(payload, trace->version, &stored->image) ||
           fail_with(error, "an image's description is unreadable");
}

/* Consumers size their tables by these counts before they have read an event. */
static bool end_image(struct stored_image *stored, uint32_t version, struct cursor *payload,
                      struct error *error)
{
    const struct trace_counts *counts = &stored->image.counts;
    stored->has_counts = true;
    if (!metadata_take_summary(payload, version, &stored->image))
        return fail_with(error, "an image's summary is unreadable");
    if (counts->threads > TRACE_MAX_THREADS)
        return fail_with(error, "more than the limit of %s threads",
                         format_count(TRACE_MAX_THREADS).text);
    if (counts->records != stored->records || counts->events > counts->records ||
        counts->threads > counts->records || counts->most_threads_alive > counts->threads ||
        counts->slots > counts->events || counts->slots > TRACE_MAX_SLOTS ||
        counts->peak_record > counts->records || counts->peak_live_bytes > TRACE_MAX_LIVE_BYTES)
        return fail_with(error, "an image's summary does not match its events");
    return true;
}

static bool add_missed(struct trace *trace, struct cursor *payload, struct error *error)
{
    trace->missed = xgrow(trace->missed, &trace->missed_capacity, trace->missed_count + 1,
                          sizeof *trace->missed);
    return metadata_take_missed(payload, &trace->missed[trace->missed_count++]) ||
           fail_with(error, "a missed process's description is unreadable");
}

static bool index_chunk(struct trace *trace, const struct chunk *chunk, struct cursor *payload,
                        struct error *error)
{
    if (chunk->type == CHUNK_IMAGE)
        return begin_image(trace, chunk, payload, error);
    if (chunk->type == CHUNK_MISSED && trace->version >= 2)
        return add_missed(trace, payload, error);
    if (chunk->type < CHUNK_IMAGE || chunk->type > CHUNK_SUMMARY)
        return true;
    if (!trace_image(trace, chunk->image) || trace->images[chunk->image - 1].has_counts)
        return fail_with(error, "a chunk belongs to no open image");
    struct stored_image *stored = &trace->images[chunk->image - 1];
    stored->end = chunk_end(chunk);
    if (chunk->type == CHUNK_SUMMARY)
        return end_image(stored, trace->version, payload, error);
    uint64_t records = 0;
    if (chunk->type == CHUNK_EVENTS && !columns_take_count(payload, &records, error))
        return false;
    stored->records += records;
    return true;
}

/* A chunk that is cut off or fails its checksum ends the sound part. One that passes and makes no
 * sense was written so, and then nothing in the file can be trusted. */
static bool index_chunks(struct trace *trace, uint64_t file_size, struct buffer *payload,
                         struct error *error)
{
    struct chunk chunk = {0};
    uint64_t offset = TRACE_HEADER_SIZE;
    for (; chunk.type != CHUNK_END; offset = chunk_end(&chunk)) {
        if (!chunk_read_header(trace->descriptor, offset, &chunk, error) ||
            !chunk_read_payload(trace->descriptor, &chunk, payload, error)) {
            trace->damage = xasprintf("%s %s", trace->name, error->message);
            return true;
        }
        struct cursor cursor = buffer_cursor(payload);
        if (!index_chunk(trace, &chunk, &cursor, error))
            return fail_within(error, "%s is not a valid trace at byte %s", trace->name,
                               format_count(offset).text);
    }
    if (offset < file_size)
        trace->damage = xasprintf("%s has %s stray bytes after its end", trace->name,
                                  format_count(file_size - offset).text);
    return true;
}

static bool recover_images(struct trace *trace, struct error *error)
{
    uint64_t events = 0;
    for (uint32_t i = 0; i < trace->image_count; i++) {
        struct stored_image *stored = &trace->images[i];
        if (!stored->has_counts) {
            if (!trace->damage)
                return fail_with(error, "%s is not a valid trace: an image has no summary",
                                 trace->name);
            if (!trace_count_image(trace, stored, error))
                return false;
            stored->image.incomplete = xstrdup("the rest of the file is cut off or damaged");
        }
        metadata_complete(&stored->image);
        events += stored->image.counts.events;
    }
    if (trace->damage && events == 0)
        return fail_with(error, "%s, before its first event", trace->damage);
    return trace->image_count > 0 || fail_with(error, "%s holds no process image", trace->name);
}

static bool load(struct trace *trace, struct error *error)
{
    struct stat status;
    if (fstat(trace->descriptor, &status) != 0)
        return fail_errno(error, "cannot read %s", trace->name);
    if (!S_ISREG(status.st_mode))
        return fail_with(error, "%s is not a regular file", trace->name);
    struct buffer payload = {0};
    bool done = chunk_check_file(trace->descriptor, trace->name, &trace->version, error) &&
                index_chunks(trace, (uint64_t)status.st_size, &payload, error);
    buffer_free(&payload);
    return done && recover_images(trace, error);
}

struct trace *trace_open_descriptor(int descriptor, const char *name, struct error *error)
{
    struct trace *trace = xcalloc(1, sizeof *trace);
    trace->descriptor = descriptor;
    trace->name = xstrdup(name);
    if (load(trace, error))
        return trace;
    trace_close(trace);
    return NULL;
}

struct trace *trace_open(const char *path, struct error *error)
{
    int descriptor = open(path, O_RDONLY | O_CLOEXEC);
    if (descriptor >= 0)
        return trace_open_descriptor(descriptor, path, error);
    error_format_errno(error, "cannot read %s", path);
    return NULL;
}

void trace_close(struct trace *trace)
{
    if (!trace)
        return;
    for (uint32_t i = 0; i < trace->image_count; i++)
        metadata_free(&trace->images[i].image);
    for (size_t i = 0; i < trace->missed_count; i++)
        free((char *)trace->missed[i].name);
    free(trace->missed);
    close(trace->descriptor);
    free(trace->images);
    free(trace->name);
    free(trace->damage);
    free(trace);
}

uint32_t trace_version(const struct trace *trace)
{
    return trace->version;
}

const char *trace_damage(const struct trace *trace)
{
    return trace->damage;
}

uint32_t trace_image_count(const struct trace *trace)
{
    return trace->image_count;
}

const struct trace_image *trace_image(const struct trace *trace, uint64_t number)
{
    return number >= 1 && number <= trace->image_count ? &trace->images[number - 1].image : NULL;
}

const struct trace_image *trace_busiest_image(const struct trace *trace)
{
    const struct trace_image *busiest = &trace->images[0].image;
    for (uint32_t i = 1; i < trace->image_count; i++) {
        if (trace_window_events(&trace->images[i].image) > trace_window_events(busiest))
            busiest = &trace->images[i].image;
    }
    return busiest;
}

const struct trace_missed *trace_missed(const struct trace *trace, size_t *count)
{
    *count = trace->missed_count;
    return trace->missed;
}
