#include "support/memory.h"
#include "support/units.h"
#include "tests/support/unit.h"

#include <string.h>

typedef bool parser(const char *text, uint64_t *value, struct error *error);

static uint64_t parsed(parser *parse, const char *text)
{
    uint64_t value = 0;
    struct error error;
    assert_true(parse(text, &value, &error));
    return value;
}

TEST(sizes_are_powers_of_1024)
{
    assert_int_equal(parsed(parse_bytes, "0"), 0);
    assert_int_equal(parsed(parse_bytes, "4096"), 4096);
    assert_int_equal(parsed(parse_bytes, "64k"), 65536);
    assert_int_equal(parsed(parse_bytes, "1.5MiB"), 1572864);
    assert_int_equal(parsed(parse_bytes, "2 GB"), 2147483648);
}

TEST(a_bare_time_is_seconds)
{
    assert_int_equal(parsed(parse_duration, "2"), 2000000000);
    assert_int_equal(parsed(parse_duration, "250ms"), 250000000);
    assert_int_equal(parsed(parse_duration, ".5us"), 500);
    assert_int_equal(parsed(parse_duration, "10m"), 600000000000);
}

TEST(what_is_no_plain_number_is_refused_by_name)
{
    static const char *const wrong[] = {
        "",
        "k",
        "-1",
        "+1",
        " 1",
        "1,5",
        "1.2.3",
        "1e3",
        "0x10",
        "inf",
        "nan",
        "1x",
        "99999999999999999999",
    };
    for (size_t i = 0; i < COUNT_OF(wrong); i++) {
        uint64_t value;
        struct error error;
        assert_false(parse_bytes(wrong[i], &value, &error));
        assert_false(parse_duration(wrong[i], &value, &error));
        assert_false(parse_count(wrong[i], 0, UINT64_MAX, &value, &error));
        assert_non_null(strstr(error.message, wrong[i]));
    }
}

TEST(a_count_stays_within_its_bounds)
{
    uint64_t value;
    struct error error;
    assert_true(parse_count("1", 1, 9, &value, &error));
    assert_true(parse_count("9", 1, 9, &value, &error));
    assert_int_equal(value, 9);
    assert_false(parse_count("0", 1, 9, &value, &error));
    assert_false(parse_count("10", 1, 9, &value, &error));
    assert_string_equal(error.message, "'10' is not a whole number from 1 to 9");
}

TEST(figures_have_three_digits_and_a_unit)
{
    assert_string_equal(format_bytes(0).text, "0 B");
    assert_string_equal(format_bytes(1023).text, "1023 B");
    assert_string_equal(format_bytes(1536).text, "1.50 KiB");
    assert_string_equal(format_bytes(-12.34 * 0x1p20).text, "-12.3 MiB");
    assert_string_equal(format_duration(9999).text, "10.0 µs");
    assert_string_equal(format_duration(1.25e6).text, "1.25 ms");
    assert_string_equal(format_duration(90e9).text, "1.50 min");
}

TEST(counts_are_grouped_in_threes)
{
    assert_string_equal(format_count(0).text, "0");
    assert_string_equal(format_count(999).text, "999");
    assert_string_equal(format_count(1000).text, "1,000");
    assert_string_equal(format_count(UINT64_MAX).text, "18,446,744,073,709,551,615");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(sizes_are_powers_of_1024),
        cmocka_unit_test(a_bare_time_is_seconds),
        cmocka_unit_test(what_is_no_plain_number_is_refused_by_name),
        cmocka_unit_test(a_count_stays_within_its_bounds),
        cmocka_unit_test(figures_have_three_digits_and_a_unit),
        cmocka_unit_test(counts_are_grouped_in_threes),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
