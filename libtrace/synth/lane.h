/* What a pattern works with. A lane is a line of work with a table of cells, each holding a block
 * or none. Lanes take turns; when a lane's thread ends, a new thread takes over its blocks.
 *
 * Calls cannot fail: once the events left are only enough to free what is live, or after an error,
 * they do nothing. */
#pragma once

#include "libtrace/synth/synth.h"

struct cell {
    uint64_t size;
    uint32_t slot;
    bool is_full;
};

/* What the lanes share. */
struct synthesis {
    const struct synth_settings *settings;
    struct image_writer *image;
    struct error *error;
    bool failed;
    uint64_t random_state;
    uint64_t calls, live_blocks;
    struct cell *shared_cells; /* `live` of them */
    uint64_t produced, consumed;
};

struct lane {
    struct synthesis *synthesis;
    const struct synth_settings *settings;
    struct cell *cells;
    uint64_t number;
    uint64_t steps; /* taken before this one */
    uint32_t thread;
};

/* From `least` to `most`, all equally likely. */
uint64_t lane_random(struct lane *lane, uint64_t least, uint64_t most);

/* From `min` to `max`, each doubling equally likely: small sizes are common, as in programs. */
uint64_t lane_random_size(struct lane *lane);

/* The cell must be empty. */
void lane_allocate(struct lane *lane, struct cell *cell, enum trace_kind kind, uint64_t size);
void lane_allocate_aligned(struct lane *lane, struct cell *cell, uint64_t size, unsigned log2);

/* These do nothing to an empty cell. */
void lane_resize(struct lane *lane, struct cell *cell, uint64_t size);
void lane_free(struct lane *lane, struct cell *cell);

void lane_start_thread(struct lane *lane);
void lane_end_thread(struct lane *lane);

/* The events that are not needed to free what is live. */
uint64_t synthesis_spare_events(const struct synthesis *synthesis);
