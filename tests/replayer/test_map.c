#include "replayer/measure/map_maker.h"
#include "tests/support/unit.h"

#include <stdlib.h>
#include <string.h>

enum {
    PAGE = 4096,
    MOST_CELLS = 2048,
};

static size_t count_cells(const struct heap_map *map, enum fullness fullness)
{
    size_t count = 0;
    for (const char *cell = map->cells; *cell; cell++)
        count += *cell == (char)('0' + fullness);
    return count;
}

static void a_small_heap_has_a_cell_for_each_page(void **state)
{
    (void)state;
    struct map_maker maker;
    map_maker_begin(&maker, (uint64_t)20 * PAGE, PAGE, MOST_CELLS);
    for (int page = 0; page < 20; page++)
        map_maker_add(&maker, page % 4 ? FULLNESS_EMPTY : FULLNESS_FULL, PAGE);
    struct heap_map map = map_maker_finish(&maker);
    assert_int_equal(map.cell_bytes, PAGE);
    assert_string_equal(map.cells, "55550000000000005000");
    free(map.cells);
}

/* One page in a hundred is too few for a cell of any one column. */
static void a_vast_heap_keeps_the_area_of_rare_pages(void **state)
{
    (void)state;
    const uint64_t bytes = UINT64_C(100) << 30;
    const uint64_t large_page = 65536;
    struct map_maker maker;
    map_maker_begin(&maker, bytes, large_page, MOST_CELLS);
    for (uint64_t page = 0; page < bytes / large_page; page++)
        map_maker_add(&maker, page % 100 ? FULLNESS_FULL : FULLNESS_EMPTY, (double)large_page);
    struct heap_map map = map_maker_finish(&maker);
    assert_int_equal(map.cell_bytes, 64 << 20);
    assert_int_equal(strlen(map.cells), 1600);
    assert_int_equal(count_cells(&map, FULLNESS_EMPTY), 16);
    free(map.cells);
}

static void shared_pages_take_their_share_and_small_processes_no_label(void **state)
{
    (void)state;
    struct map_maker maker;
    map_maker_begin(&maker, (uint64_t)100 * PAGE, PAGE, MOST_CELLS);
    const int pages[] = {64, 8, 128};
    for (int process = 0; process < 3; process++) {
        for (int page = 0; page < pages[process]; page++)
            map_maker_add(&maker, FULLNESS_FULL, (double)PAGE / 2.0);
        map_maker_end_process(&maker, (uint64_t)process + 1);
    }
    struct heap_map map = map_maker_finish(&maker);
    assert_int_equal(strlen(map.cells), 100);
    const struct map_stretch expected[] = {{1, 0, 32}, {3, 36, 64}};
    assert_int_equal(map.processes_count, 2);
    assert_memory_equal(map.processes, expected, sizeof expected);
    free(map.cells);
    free(map.processes);
}

static void a_page_with_any_block_is_not_empty(void **state)
{
    (void)state;
    assert_int_equal(fullness_of(0, PAGE), FULLNESS_UNDER_25);
    assert_int_equal(fullness_of(PAGE / 4, PAGE), FULLNESS_UNDER_50);
    assert_int_equal(fullness_of(PAGE * 7 / 8, PAGE), FULLNESS_UNDER_90);
    assert_int_equal(fullness_of(PAGE, PAGE), FULLNESS_FULL);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_small_heap_has_a_cell_for_each_page),
        cmocka_unit_test(a_vast_heap_keeps_the_area_of_rare_pages),
        cmocka_unit_test(shared_pages_take_their_share_and_small_processes_no_label),
        cmocka_unit_test(a_page_with_any_block_is_not_empty),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
