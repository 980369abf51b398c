/* The knobs that apply to one allocator for one goal, and the positions that they can be put in. */
#pragma once

#include "replayer/measure/allocators.h"
#include "replayer/tune/knobs.h"

enum {
    MOST_DIALS = 32,
    MOST_DIAL_VALUES = 64,
};

/* It points into the knobs. */
struct dial {
    const struct knob *knob; /* the latest line that names it */
    const char *values[MOST_DIAL_VALUES];
    size_t count;
};

struct dials {
    struct dial items[MOST_DIALS];
    size_t count;
};

/* By dial: 0 leaves it alone, and N takes its Nth value. Zero is the allocator's default. */
struct positions {
    uint8_t of[MOST_DIALS];
};

/* Leaves out a knob that the user has set. Fails only past the limits. */
bool dials_find(struct dials *dials, const struct knobs *knobs, const struct allocator *allocator,
                enum tuning_goal goal, struct error *error);

/* Adds the settings to the allocator's environment. */
void dials_apply(const struct dials *dials, const struct positions *positions,
                 struct allocator *allocator);

/* Adds a "KNOB=VALUE" for each setting to the list. */
void dials_describe(const struct dials *dials, const struct positions *positions, char ***texts,
                    size_t *count);

size_t count_settings(const struct positions *positions);
