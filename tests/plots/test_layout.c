/* Axes, label placement and text fitting, on seeded random input. */
#include "plots/chart/axis.h"
#include "plots/chart/labels.h"
#include "plots/text.h"
#include "support/memory.h"
#include "tests/support/unit.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

static unsigned short seed[3] = {1, 2, 3};

static double between(double low, double high)
{
    return low + (high - low) * erand48(seed);
}

static void assert_sound(const struct axis *axis)
{
    assert_true(isfinite(axis->low) && isfinite(axis->high) && axis->low < axis->high);
    assert_true(!axis->is_log || axis->low > 0);
    for (size_t i = 0; i < axis->tick_count; i++)
        assert_true(axis->ticks[i].value >= axis->low && axis->ticks[i].value <= axis->high);
}

TEST(an_axis_holds_its_values_and_has_a_few_different_ticks)
{
    for (int round = 0; round < 20000; round++) {
        struct axis axis = {.is_log = round % 2};
        double least = pow(10, between(-2, 6));
        double most = least * pow(10, pow(between(0, 2.2), 2));
        axis_include(&axis, least);
        axis_include(&axis, most);
        axis_fit(&axis, 5);
        assert_sound(&axis);
        assert_true(axis.low < least && most < axis.high);
        assert_in_range(axis.tick_count, 2, 8);
        for (size_t i = 1; i < axis.tick_count; i++)
            assert_string_not_equal(axis.ticks[i].label.text, axis.ticks[i - 1].label.text);
    }
}

TEST(an_axis_survives_any_values)
{
    const double odd[] = {0, -1, 1e-300, 1e300, -1e300, INFINITY, NAN};
    for (size_t i = 0; i < 2 * COUNT_OF(odd) * COUNT_OF(odd); i++) {
        struct axis axis = {.is_log = i % 2};
        double value = odd[i / 2 % COUNT_OF(odd)];
        axis_include(&axis, value);
        axis_include(&axis, odd[i / 2 / COUNT_OF(odd)]);
        axis_fit(&axis, 5);
        assert_sound(&axis);
        assert_true(axis_position(&axis, value) >= 0 && axis_position(&axis, value) <= 1);
    }
}

static void assert_clear(const struct label *labels, size_t count, struct box area)
{
    for (size_t i = 0; i < count; i++) {
        struct box box = labels[i].box;
        assert_true(box.left >= area.left && box.right <= area.right);
        assert_true(box.top >= area.top && box.bottom <= area.bottom);
        for (size_t j = 0; j < count; j++) {
            assert_false(boxes_overlap(box, marker_of(&labels[j])));
            assert_true(i == j || !boxes_overlap(box, labels[j].box));
        }
    }
}

TEST(thirteen_names_stay_apart_however_their_points_crowd)
{
    const struct box area = {0, 0, 790, 430};
    const double spreads[] = {0, 10, 40, 120, 700};
    for (size_t round = 0; round < 100; round++) {
        struct label labels[13];
        double spread = spreads[round % COUNT_OF(spreads)];
        double centre_x = between(48, 740);
        double centre_y = between(26, 400);
        for (size_t i = 0; i < COUNT_OF(labels); i++) {
            double x = between(fmax(48, centre_x - spread), fmin(740, centre_x + spread));
            double y = between(fmax(26, centre_y - spread), fmin(400, centre_y + spread));
            double reach = between(6, 20);
            labels[i] = (struct label){
                .x = x,
                .y = y,
                .whisker_top = y - reach,
                .whisker_bottom = y + reach,
                .width = between(35, 140),
                .height = 16,
                .has_cross_hairs = i == 0,
            };
        }
        place_labels(labels, COUNT_OF(labels), area);
        assert_clear(labels, COUNT_OF(labels), area);
    }
}

TEST(a_long_name_keeps_both_ends_and_whole_characters)
{
    const char *name = "start-ééééééééééé-日本語日本語日本語-ééééééééééé-end";
    for (int width = 100; width < 600; width++) {
        char *fitted = text_fitted(name, 13, width);
        assert_true(text_width(fitted, 13) <= width + 1e-6);
        assert_memory_equal(fitted, "start", 5);
        assert_string_equal(fitted + strlen(fitted) - 3, "end");

        struct text_buffer shown;
        write_one_line(text_buffer_open(&shown), fitted);
        assert_string_equal(text_buffer_close(&shown), fitted);
        free(shown.bytes);
        free(fitted);
    }
}

TEST(bytes_that_are_not_utf8_are_replaced)
{
    static const char *const cases[][2] = {
        {"a\xff"
         "z",
         "a�z"},
        {"cut\xe2\x82", "cut��"},
        {"\xc0\xaf", "��"},
        {"\xed\xa0\x80", "���"},
        {"\xef\xbf\xbf", "�"},
        {"\x1b[31m", "�[31m"},
        {"\xc2\x9b"
         "2J",
         "�2J"},
        {"é€😀", "é€😀"},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        struct text_buffer shown;
        write_html_text(text_buffer_open(&shown), cases[i][0]);
        assert_string_equal(text_buffer_close(&shown), cases[i][1]);
        free(shown.bytes);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(an_axis_holds_its_values_and_has_a_few_different_ticks),
        cmocka_unit_test(an_axis_survives_any_values),
        cmocka_unit_test(thirteen_names_stay_apart_however_their_points_crowd),
        cmocka_unit_test(a_long_name_keeps_both_ends_and_whole_characters),
        cmocka_unit_test(bytes_that_are_not_utf8_are_replaced),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
