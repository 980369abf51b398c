/* Writes .hrt files as a stream, in memory that follows the live blocks. A file is private to its
 * user, and appears whole or not at all. After a failure, only discarding is left. */
#pragma once

#include "libtrace/format/event.h"
#include "libtrace/format/image.h"
#include "support/error.h"

#include <stdio.h>

struct trace_writer;
struct image_writer;

struct trace_writer *trace_writer_create(const char *path, struct error *error);

/* Writes to a stream that stays the caller's. */
struct trace_writer *trace_writer_on_stream(FILE *stream);

/* Every image must have been finished, and there must be one. Frees the writer either way. */
bool trace_writer_commit(struct trace_writer *writer, struct error *error);

/* Frees its unfinished images too. NULL is allowed. */
void trace_writer_discard(struct trace_writer *writer);

bool trace_writer_add_missed(struct trace_writer *writer, const struct trace_missed *missed,
                             struct error *error);

/* Images are numbered in the order in which they begin. Several may be open at once. */
struct image_writer *image_writer_begin(struct trace_writer *writer,
                                        const struct trace_origin *origin, struct error *error);

/* Takes `kind`, `time` and what the kind needs of `thread`, `slot`, `size`, `alignment_log2` and
 * `stack`; with a `generation`, also `inherited_slot` and `old_size`. Fills in the rest: the slot
 * of a new block and the number of a new thread among it. A time that goes back is taken as the
 * latest so far. */
bool image_writer_add(struct image_writer *image, struct trace_event *event, struct error *error);

/* Gives the index for frames. A module that was added before gets the same index again. */
bool image_writer_add_module(struct image_writer *image, const struct trace_module *module,
                             uint32_t *index, struct error *error);

/* Gives the id for events. Equal stacks get the same id, and an empty one gets 0. */
bool image_writer_add_stack(struct image_writer *image, struct trace_stack stack, uint32_t *id,
                            struct error *error);

/* What those two add to. */
struct stack_table *image_writer_stacks(struct image_writer *image);

/* A sentence on what the source could not tell. */
void image_writer_add_note(struct image_writer *image, const char *note);

/* Says why events are missing, as in "the size limit was reached". The first reason stands. */
void image_writer_mark_incomplete(struct image_writer *image, const char *reason);

/* Takes the fields from `title` on, but for `past_events`. Its strings may be NULL, and must last
 * until the finish. */
void image_writer_describe(struct image_writer *image, const struct trace_image *description);

uint32_t image_writer_number(const struct image_writer *image);

/* Of the events so far. */
struct trace_counts image_writer_counts(const struct image_writer *image);

/* Frees the image writer either way. `counts` may be NULL. */
bool image_writer_finish(struct image_writer *image, struct trace_counts *counts,
                         struct error *error);
