#include "support/error.h"
#include "support/memory.h"
#include "tests/support/unit.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

TEST(context_goes_in_front_of_the_cause)
{
    struct error error;
    errno = ENOENT;
    assert_false(fail_errno(&error, "cannot open %s", "a.hrt"));
    assert_false(fail_within(&error, "trace %d", 2));
    assert_string_equal(error.message, "trace 2: cannot open a.hrt: No such file or directory");
    assert_false(fail_with(&error, "another"));
    assert_string_equal(error.message, "another");
}

TEST(a_message_of_any_length_is_cut_and_ended)
{
    struct error error;
    for (int width = 1000; width < 1040; width++) {
        errno = EIO;
        error_format_errno(&error, "%*s", width, "x");
        error_prepend(&error, "%*s", width, "y");
        assert_in_range(strnlen(error.message, sizeof error.message), 1000,
                        sizeof error.message - 1);
    }
}

TEST(an_array_keeps_its_items_and_grows_with_zeros)
{
    size_t *items = NULL;
    size_t capacity = 0;
    size_t growths = 0;
    for (size_t i = 0; i < 10000; i++) {
        size_t before = capacity;
        items = xgrow(items, &capacity, i + 1, sizeof *items);
        growths += capacity != before;
        assert_int_equal(items[i], 0);
        items[i] = i + 1;
    }
    items = xgrow(items, &capacity, 1000000, sizeof *items);
    for (size_t i = 0; i < 1000000; i++)
        assert_int_equal(items[i], i < 10000 ? i + 1 : 0);
    assert_in_range(growths, 1, 15);
    free(items);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(context_goes_in_front_of_the_cause),
        cmocka_unit_test(a_message_of_any_length_is_cut_and_ended),
        cmocka_unit_test(an_array_keeps_its_items_and_grows_with_zeros),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
