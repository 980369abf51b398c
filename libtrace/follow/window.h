/* Keeps a followed spool to its window and its past: moves the window's start, forgets processes
 * that ended before it, and thins what the others did before it. No trace may be being saved. */
#pragma once

#include "libtrace/follow/side_thread.h"
#include "libtrace/follow/store.h"
#include "libtrace/follow/window_rules.h"

/* Start from zero, with the first two. */
struct window {
    struct store *store;
    struct window_rules rules;
    /* A long pass runs beside the intake, as calls would pile up in the spool meanwhile. */
    struct past_pass *pass;
    struct side_thread side;
};

/* The size at which a piece is closed. */
uint64_t window_piece_bytes(const struct window_rules *rules);

/* `end` is the window's, since 1970. With `is_exact` nothing before the window is left for later.
 */
void window_tend(struct window *window, uint64_t end, bool is_exact);

/* Waits for the pass under way. Call it before the store is closed. */
void window_rest(struct window *window);
