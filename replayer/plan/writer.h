/* Gathers operations into shares, epochs and segments, and writes them (see plan/format.h). Where
 * an epoch ends is the caller's choice, but for one that has grown too long. Memory follows the
 * number of lanes. A write error stays in the stream until it is closed. */
#pragma once

#include "replayer/plan/format.h"

#include <stdbool.h>
#include <stdio.h>

struct plan_writer;

struct plan_writer *plan_writer_create(FILE *stream);
void plan_writer_free(struct plan_writer *writer);

/* Makes the lane take part in the epoch; `flags` are enum share_flag. */
void plan_writer_join(struct plan_writer *writer, uint32_t lane, unsigned flags);

/* Returns what another lane must wait for to follow this call. */
uint32_t plan_writer_call(struct plan_writer *writer, uint32_t lane, const struct call *call);
void plan_writer_wait(struct plan_writer *writer, uint32_t lane, uint32_t other, uint32_t position);

void plan_writer_mark(struct plan_writer *writer, uint32_t lane, enum mark mark, uint64_t value);

bool plan_writer_epoch_is_full(const struct plan_writer *writer);

/* An empty one is left out. */
void plan_writer_end_epoch(struct plan_writer *writer);

/* Between epochs. Raises the layout's `largest_segment_words`. The next turn may be any process's.
 */
struct turn plan_writer_end_turn(struct plan_writer *writer, enum turn_kind kind,
                                 struct plan_layout *layout);
