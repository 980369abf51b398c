/* Keeps a followed spool to its window and its past: moves the window's start, forgets processes
 * that ended before it, and thins what the others did before it. No trace may be being saved. */
#pragma once

#include "libtrace/follow/store.h"
#include "libtrace/follow/window_rules.h"

/* The size at which a piece is closed. */
uint64_t window_piece_bytes(const struct window_rules *rules);

/* `end` is the window's, since 1970. With `is_exact` nothing before the window is left for later.
 */
void window_tend(struct store *store, const struct window_rules *rules, uint64_t end,
                 bool is_exact);
