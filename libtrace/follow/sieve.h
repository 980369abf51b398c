/* The first thinning, which every call goes through: it reads one piece once, with no table of the
 * live blocks, and leaves out those that can have left no mark on a heap. Such a block is small and
 * short-lived, and takes the place of one of its size that its thread has just freed: a thread's
 * cache serves it, and is afterwards as it was. Any other block took new memory, which a cache may
 * hold for good. */
#pragma once

#include "libtrace/follow/thinning_rules.h"
#include "libtrace/spool/journal_piece.h"

/* Of what was freed before `until`. Adds the events that stay to `*kept_events`. */
bool sieve_piece(const struct journal *journal, const struct journal_piece *piece,
                 struct forks_ahead forks, uint64_t until, struct piece_writer *writer,
                 uint64_t *kept_events, struct error *error);
