/* Makes a struct heap_map from pages that come one by one. */
#pragma once

#include "replayer/results/split.h"

struct map_maker {
    struct heap_map map;
    size_t cell_count, cell_capacity, stretch_capacity;
    /* Bytes that have no cell yet; negative for a fullness that was rounded up. */
    double owed[FULLNESSES], all_owed;
    double bytes, bytes_before_process;
};

/* A cell is the smallest power of two of pages with which `expected_bytes` fit. */
void map_maker_begin(struct map_maker *maker, uint64_t expected_bytes, uint64_t page_bytes,
                     size_t most_cells);

enum fullness fullness_of(uint64_t used_bytes, uint64_t page_bytes);

/* `bytes` is the process's share of the page. */
void map_maker_add(struct map_maker *maker, enum fullness fullness, double bytes);

/* Labels the pages since the last call. */
void map_maker_end_process(struct map_maker *maker, uint64_t number);

struct heap_map map_maker_finish(struct map_maker *maker);
