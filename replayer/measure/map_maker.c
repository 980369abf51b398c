#include "replayer/measure/map_maker.h"

#include "support/memory.h"

#include <math.h>

void map_maker_begin(struct map_maker *maker, uint64_t expected_bytes, uint64_t page_bytes,
                     size_t most_cells)
{
    *maker = (struct map_maker){.map.cell_bytes = page_bytes};
    while (expected_bytes / maker->map.cell_bytes > most_cells)
        maker->map.cell_bytes *= 2;
}

enum fullness fullness_of(uint64_t used_bytes, uint64_t page_bytes)
{
    static const uint64_t percent_limits[] = {
        [FULLNESS_UNDER_25] = 25,
        [FULLNESS_UNDER_50] = 50,
        [FULLNESS_UNDER_75] = 75,
        [FULLNESS_UNDER_90] = 90,
    };
    enum fullness fullness = FULLNESS_UNDER_25;
    while (fullness < FULLNESS_FULL && used_bytes * 100 >= percent_limits[fullness] * page_bytes)
        fullness++;
    return fullness;
}

/* Each cell goes to the fullness that is owed the most. What is left over counts in the next
 * column, so a few such pages in every column still add up to cells. */
static void add_column(struct map_maker *maker, size_t cells)
{
    size_t counts[FULLNESSES] = {0};
    for (size_t i = 0; i < cells; i++) {
        size_t most = 0;
        for (size_t fullness = 1; fullness < FULLNESSES; fullness++)
            most = maker->owed[fullness] > maker->owed[most] ? fullness : most;
        counts[most]++;
        maker->owed[most] -= (double)maker->map.cell_bytes;
        maker->all_owed -= (double)maker->map.cell_bytes;
    }
    maker->map.cells =
        xgrow(maker->map.cells, &maker->cell_capacity, maker->cell_count + cells + 1, 1);
    for (size_t fullness = FULLNESSES; fullness-- > 0;) {
        while (counts[fullness]-- > 0)
            maker->map.cells[maker->cell_count++] = (char)('0' + fullness);
    }
}

void map_maker_add(struct map_maker *maker, enum fullness fullness, double bytes)
{
    maker->owed[fullness] += bytes;
    maker->all_owed += bytes;
    maker->bytes += bytes;
    while (maker->all_owed >= (double)maker->map.cell_bytes * (double)MAP_COLUMN_CELLS)
        add_column(maker, MAP_COLUMN_CELLS);
}

static uint64_t cells_in(const struct map_maker *maker, double bytes)
{
    return (uint64_t)round(fmax(bytes, 0) / (double)maker->map.cell_bytes);
}

void map_maker_end_process(struct map_maker *maker, uint64_t number)
{
    struct heap_map *map = &maker->map;
    uint64_t first = cells_in(maker, maker->bytes_before_process);
    uint64_t cells = cells_in(maker, maker->bytes) - first;
    maker->bytes_before_process = maker->bytes;
    if (cells < MAP_COLUMN_CELLS)
        return;
    map->processes = xgrow(map->processes, &maker->stretch_capacity, map->processes_count + 1,
                           sizeof *map->processes);
    map->processes[map->processes_count++] = (struct map_stretch){number, first, cells};
}

struct heap_map map_maker_finish(struct map_maker *maker)
{
    add_column(maker, cells_in(maker, maker->all_owed));
    return maker->map;
}
