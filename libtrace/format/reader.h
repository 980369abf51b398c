/* Reads .hrt files as a stream, in memory that follows the live blocks.
 *
 * Opening verifies every checksum. A file that is cut off or damaged opens as its sound part, with
 * trace_damage() set and the images that it touches marked incomplete. A reader hands out only
 * events that keep the rules of event.h and stay within the image's `slots`, `threads` and
 * `records`, and fails at the end unless they add up to the image's counts. */
#pragma once

#include "libtrace/format/event.h"
#include "libtrace/format/image.h"
#include "support/error.h"

struct trace;

struct trace *trace_open(const char *path, struct error *error);

/* Takes over a descriptor of a regular file, even on failure. `name` is for messages. */
struct trace *trace_open_descriptor(int descriptor, const char *name, struct error *error);

/* After its readers. NULL is allowed. */
void trace_close(struct trace *trace);

/* Of its file format, from 1. */
uint32_t trace_version(const struct trace *trace);

/* NULL, or where and how the file is damaged. */
const char *trace_damage(const struct trace *trace);

/* At least 1. */
uint32_t trace_image_count(const struct trace *trace);

/* NULL unless `number` runs from 1 to the count. Images live as long as the trace. */
const struct trace_image *trace_image(const struct trace *trace, uint64_t number);

/* The first of those with the most events, not counting a past. */
const struct trace_image *trace_busiest_image(const struct trace *trace);

/* What the recording is known to lack. It lives as long as the trace. */
const struct trace_missed *trace_missed(const struct trace *trace, size_t *count);

/* One pass over one image. A trace may have many, at once or in turn. */
struct trace_reader;

struct trace_batch {
    const struct trace_event *events; /* valid until the next read */
    size_t count;                     /* 0 after the last */
};

struct trace_reader *trace_reader_open(const struct trace *trace, const struct trace_image *image);

/* while ((ok = trace_read(reader, &batch, error)) && batch.count > 0) ... */
bool trace_read(struct trace_reader *reader, struct trace_batch *batch, struct error *error);

/* NULL is allowed. */
void trace_reader_close(struct trace_reader *reader);

/* The stacks and modules met so far, which include all that the events so far name. They are valid
 * until the next read. */
uint32_t trace_reader_stack_count(const struct trace_reader *reader);
uint32_t trace_reader_module_count(const struct trace_reader *reader);
const struct trace_module *trace_reader_module(const struct trace_reader *reader, uint32_t module);

/* Fills in at most `most` of a stack's frames, the allocator's caller first, and counts them. */
size_t trace_reader_stack(const struct trace_reader *reader, uint32_t stack,
                          struct trace_frame *frames, size_t most);
