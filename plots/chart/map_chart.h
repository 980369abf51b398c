/* Maps of heaps as horizontal strips on one scale: a strip for each of several heaps, or one heap
 * broken into lines. */
#pragma once

#include "plots/chart/canvas.h"
#include "replayer/results/split.h"

/* The charts of the split use these for the same pages. */
enum {
    INK_RETURNABLE = 0xf0a830,
    INK_PINNED = 0x8fc1e3,
    INK_LIVE = 0x1b3a63,
};

struct named_map {
    const char *name;
    struct look look;
    const struct heap_map *map;
};

/* At least one. */
struct picture *map_chart_write_each(const struct chart_heading *heading,
                                     const struct named_map *maps, size_t count,
                                     struct gallery *gallery);

struct picture *map_chart_write_in_lines(const struct chart_heading *heading,
                                         const struct heap_map *map, struct gallery *gallery);
