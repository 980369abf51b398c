#include "libtrace/format/slot_set.h"
#include "support/bytes.h"
#include "support/key_map.h"
#include "support/memory.h"
#include "tests/libtrace/fixture.h"

#include <stdlib.h>
#include <string.h>

static void check_map_against_array(uint64_t first_key, uint64_t stride)
{
    enum {
        KEYS = 5000
    };
    static uint32_t model[KEYS];
    memset(model, 0xff, sizeof model);
    struct key_map map = {0};
    for (uint32_t step = 0; step < 100000; step++) {
        uint64_t index = random_below(KEYS);
        uint64_t key = first_key + index * stride;
        assert_int_equal(key_map_get(&map, key), model[index]);
        bool puts = random_below(2);
        assert_int_equal(puts ? key_map_put(&map, key, step) : key_map_take(&map, key),
                         model[index]);
        model[index] = puts ? step : KEY_MAP_ABSENT;
    }
    key_map_free(&map);
}

TEST(key_map_agrees_with_an_array)
{
    check_map_against_array(0, 1);
    check_map_against_array(0x7f0000000000, 16);
    check_map_against_array(UINT64_MAX, UINT64_C(1) << 40);
}

TEST(key_map_follows_the_keys_present)
{
    struct key_map map = {0};
    for (uint64_t key = 0; key < 100000; key++) {
        key_map_put(&map, key, 0);
        key_map_take(&map, key - 3);
    }
    assert_int_equal(map.count, 3);
    assert_true(map.mask < 64);
    key_map_free(&map);
}

TEST(slots_are_taken_lowest_first)
{
    const uint32_t slots = 64 * 64 * 64 + 100; /* reaches the fourth level */
    bool *is_used = xcalloc(slots + 1, sizeof *is_used);
    struct slot_set set = {0};
    for (uint32_t slot = 0; slot < slots; slot++) {
        assert_int_equal(slot_set_take(&set), slot);
        is_used[slot] = true;
    }
    for (int step = 0; step < 5000; step++) {
        uint32_t slot = step % 7 ? (uint32_t)random_below(slots) : slots - 1;
        assert_int_equal(slot_set_has(&set, slot), is_used[slot]);
        if (is_used[slot])
            slot_set_release(&set, slot);
        is_used[slot] = false;
        while (set.hole_count > 0 && random_below(2)) {
            bool *lowest = memchr(is_used, false, slots);
            assert_int_equal(slot_set_take(&set), lowest - is_used);
            *lowest = true;
        }
    }
    assert_false(slot_set_has(&set, slots));
    slot_set_free(&set);
    free(is_used);
}

TEST(numbers_of_every_width_come_back)
{
    struct buffer buffer = {0};
    for (int bit = 0; bit < 64; bit++)
        buffer_put_number(&buffer, UINT64_MAX >> bit);
    struct cursor cursor = buffer_cursor(&buffer);
    for (int bit = 0; bit < 64; bit++)
        assert_int_equal(cursor_number(&cursor), UINT64_MAX >> bit);
    assert_false(cursor.failed);
    cursor_number(&cursor);
    assert_true(cursor.failed);
    buffer_free(&buffer);
}

TEST(a_number_past_64_bits_fails)
{
    const uint8_t bytes[] = {0x80, 0x80, 0x80, 0x80, 0x80, 0x80, 0x80, 0x80, 0x80, 0x02};
    struct cursor cursor = {bytes, bytes + sizeof bytes, false};
    cursor_number(&cursor);
    assert_true(cursor.failed);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(key_map_agrees_with_an_array),
        cmocka_unit_test(key_map_follows_the_keys_present),
        cmocka_unit_test(slots_are_taken_lowest_first),
        cmocka_unit_test(numbers_of_every_width_come_back),
        cmocka_unit_test(a_number_past_64_bits_fails),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
