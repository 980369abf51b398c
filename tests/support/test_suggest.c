#include "support/memory.h"
#include "support/suggest.h"
#include "tests/support/unit.h"

static struct suggestion suggested_for(const char *typed)
{
    static const char *const known[] = {"record", "report", "compare", "jemalloc", "mimalloc"};
    struct suggestion suggestion = {.typed = typed};
    for (size_t i = 0; i < COUNT_OF(known); i++)
        suggestion_offer(&suggestion, known[i]);
    return suggestion;
}

TEST(each_kind_of_slip_finds_the_nearest_name)
{
    static const char *const slips[][2] = {
        {"recrod", "record"},    {"reprot", "report"}, {"compar", "compare"},
        {"comparee", "compare"}, {"com", "compare"},   {"JEMALLOC", "jemalloc"},
        {"mimaloc", "mimalloc"},
    };
    for (size_t i = 0; i < COUNT_OF(slips); i++)
        assert_string_equal(suggested_for(slips[i][0]).best, slips[i][1]);
}

TEST(nothing_is_suggested_for_a_stranger)
{
    assert_null(suggested_for("frobnicate").best);
    assert_null(suggested_for("").best);
    assert_null(suggested_for("r").best);
    assert_null(suggested_for("recordrecordrecordrecordrecordrecordrecordrecordrecord").best);
}

TEST(the_hint_is_empty_without_a_suggestion)
{
    struct suggestion near = suggested_for("recrod");
    struct suggestion far = suggested_for("frobnicate");
    assert_string_equal(suggestion_hint(&near).text, " (did you mean 'record'?)");
    assert_string_equal(suggestion_hint(&far).text, "");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(each_kind_of_slip_finds_the_nearest_name),
        cmocka_unit_test(nothing_is_suggested_for_a_stranger),
        cmocka_unit_test(the_hint_is_empty_without_a_suggestion),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
