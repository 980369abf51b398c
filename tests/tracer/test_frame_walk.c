/* The walk alone, against unw_backtrace. In the tracer a wrong step would mostly pass unseen, as it
 * leads to no code and the stack is then taken the slow way. */
#include "tests/support/unit.h"
#include "tests/tracer/subjects/subject.h"
#include "tracer/preload/stacks/frame_walk.h"
#include "tracer/preload/system.h"

#include <stdlib.h>
#include <string.h>

enum {
    MOST_FRAMES = 64,
    LONGEST_PATH = 8,
};

static struct frame_book book;
static bool can_teach = true;
static size_t lessons, walked_depth;

static int access_word(unw_addr_space_t space, unw_word_t address, unw_word_t *value, int is_write,
                       void *context)
{
    (void)space, (void)context;
    if (!is_write && frame_rule_read(address, value))
        return 0;
    if (!is_readable(address))
        return -UNW_EINVAL;
    if (is_write)
        *(unw_word_t *)address = *value;
    else
        *value = *(const unw_word_t *)address;
    return 0;
}

static bool teach(void *context, uintptr_t return_address, struct frame_rule *rule)
{
    (void)context;
    const struct stepper stepper = {unw_init_local, unw_get_reg, unw_reg_states_iterate,
                                    unw_apply_reg_state};
    lessons++;
    *rule = frame_rule_learn(&stepper, return_address);
    return can_teach;
}

void check_failed(const char *file, int line, const char *condition)
{
    fail_msg("%s:%d: not so: %s", file, line, condition);
    abort();
}

/* What frame_shapes calls at the end of a path. The first frames differ: each is its own call. */
void allocate_and_free(size_t size, long times)
{
    (void)size, (void)times;
    uintptr_t walked[MOST_FRAMES];
    void *expected[MOST_FRAMES];
    walked_depth = frame_walk(&book, teach, NULL, walked, MOST_FRAMES);
    if (walked_depth == 0)
        return;
    assert_int_equal(walked_depth, unw_backtrace(expected, MOST_FRAMES));
    assert_memory_equal(walked + 1, expected + 1, (walked_depth - 1) * sizeof *walked);
}

static size_t walk_below(char *path)
{
    frame_shapes((char *[]){path, NULL});
    return walked_depth;
}

TEST(usual_frames_are_walked_and_others_are_refused)
{
    unsigned short seed[3] = {4, 5, 6};
    for (int round = 0; round < 4000; round++) {
        const char *initials = round % 2 ? "pova" : "povarhs";
        char path[LONGEST_PATH + 1] = "";
        for (long i = nrand48(seed) % LONGEST_PATH; i-- > 0;)
            path[i] = initials[(size_t)nrand48(seed) % strlen(initials)];
        if (strpbrk(path, "s"))
            assert_int_equal(walk_below(path), 0);
        else if (!strpbrk(path, "rh"))
            assert_true(walk_below(path) > 2 * strlen(path));
        else
            walk_below(path); /* whether these are unusual depends on the compiler */
    }
    assert_int_equal(lessons, book.count);
    assert_in_range(lessons, 10, 50);
}

TEST(a_deep_stack_is_cut)
{
    char path[200] = "";
    memset(path, 'v', sizeof path - 1);
    assert_int_equal(walk_below(path), MOST_FRAMES);
}

TEST(what_cannot_be_learnt_is_not_guessed)
{
    can_teach = false;
    assert_int_equal(walk_below((char[]){"p"}), 0);
    can_teach = true;
    book.count = UINT16_MAX;
    assert_int_equal(walk_below((char[]){"p"}), 0);
}

int main(void)
{
    unw_get_accessors(unw_local_addr_space)->access_mem = access_word;
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(usual_frames_are_walked_and_others_are_refused),
        cmocka_unit_test(a_deep_stack_is_cut),
        cmocka_unit_test(what_cannot_be_learnt_is_not_guessed),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
