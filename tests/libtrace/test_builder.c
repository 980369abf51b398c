#include "libtrace/format/builder.h"
#include "support/memory.h"
#include "tests/libtrace/fixture.h"

#include <stdlib.h>
#include <string.h>

#define MALLOC(who, result, bytes)                                                                 \
    {                                                                                              \
        .kind = CALL_MALLOC, .thread = (who), .address = (result), .size = (bytes)                 \
    }
#define REALLOC(who, old, result, bytes)                                                           \
    {                                                                                              \
        .kind = CALL_REALLOC, .thread = (who), .old_address = (old), .address = (result),          \
        .size = (bytes)                                                                            \
    }
#define OTHER(what, who, old)                                                                      \
    {                                                                                              \
        .kind = (what), .thread = (who), .old_address = (old)                                      \
    }
#define FREE(who, old) OTHER(CALL_FREE, who, old)
#define CALLS(...)                                                                                 \
    (const struct trace_call[]){__VA_ARGS__},                                                      \
        sizeof((const struct trace_call[]){__VA_ARGS__}) / sizeof(struct trace_call)

enum {
    A = 0x1000,
    B = 0x2000
};

static struct trace *build(enum late_releases late, const struct trace_call *calls, size_t count)
{
    struct draft draft;
    draft_begin(&draft);
    struct trace_builder *builder = trace_builder_create(draft.image);
    trace_builder_expect(builder, late);
    for (size_t i = 0; i < count; i++)
        assert_true(trace_builder_add(builder, &calls[i], &error));
    assert_true(trace_builder_finish(builder, &error));
    draft_commit(&draft);
    struct trace *trace = open_bytes(draft.bytes, draft.size);
    draft_free(&draft);
    return trace;
}

/* Each event but the threads' starts as "THREAD KIND OLD_SIZE>SIZE;". */
static void check(enum late_releases late, const struct trace_call *calls, size_t count,
                  const char *expected)
{
    static const char *const names[] = {
        "malloc",       "calloc",  "aligned", "realloc-null", "realloc-unknown", "realloc", "free",
        "realloc-zero", "implied", "unknown", "zero-unknown", "start",           "end"};
    struct trace *trace = build(late, calls, count);
    struct event_list list = read_events(trace);
    char text[1024] = "";
    for (size_t i = 0; i < list.count; i++) {
        const struct trace_event *event = &list.events[i];
        if (event->kind != TRACE_THREAD_START)
            snprintf(text + strlen(text), sizeof text - strlen(text), "%u %s %d>%d;", event->thread,
                     names[event->kind], (int)event->old_size, (int)event->size);
    }
    assert_string_equal(text, expected);
    free(list.events);
    trace_close(trace);
}

TEST(every_form_of_realloc_is_told_apart)
{
    check(LATE_FROM_OTHER_THREADS,
          CALLS(REALLOC(7, 0, A, 1), REALLOC(7, A, A, 2), REALLOC(7, A, 0, 99), REALLOC(7, A, 0, 0),
                REALLOC(7, B, A, 3), REALLOC(7, B, 0, 0), MALLOC(7, 0, 99), FREE(7, 0), FREE(7, B)),
          "0 realloc-null 0>1;0 realloc 1>2;0 realloc-zero 2>0;0 realloc-unknown 0>3;"
          "0 zero-unknown 0>0;0 unknown 0>0;");
}

TEST(a_late_free_moves_ahead_of_the_reuse)
{
    check(LATE_FROM_OTHER_THREADS,
          CALLS(MALLOC(1, A, 1), MALLOC(2, A, 2), FREE(2, A), MALLOC(2, A, 3), FREE(1, A),
                FREE(2, A)),
          "0 malloc 0>1;0 free 1>0;1 malloc 0>2;1 free 2>0;1 malloc 0>3;1 free 3>0;");
}

TEST(a_late_realloc_keeps_its_own_block)
{
    check(LATE_FROM_OTHER_THREADS,
          CALLS(MALLOC(1, A, 1), MALLOC(2, A, 2), REALLOC(1, A, B, 3), FREE(2, A), FREE(2, B)),
          "0 malloc 0>1;1 malloc 0>2;0 realloc 1>3;1 free 2>0;1 free 3>0;");
    check(LATE_FROM_ANY_THREAD,
          CALLS(MALLOC(0, A, 1), MALLOC(0, A, 2), REALLOC(0, A, B, 3), FREE(0, A)),
          "0 malloc 0>1;0 malloc 0>2;0 realloc 1>3;0 free 2>0;");
}

TEST(a_realloc_gives_up_its_address_at_its_first_stamp)
{
    check(LATE_FROM_OTHER_THREADS,
          CALLS(MALLOC(1, A, 1), OTHER(CALL_REALLOC_BEGIN, 1, A), MALLOC(2, A, 2),
                REALLOC(1, A, B, 3), FREE(2, A)),
          "0 malloc 0>1;1 malloc 0>2;0 realloc 1>3;1 free 2>0;");
    check(LATE_FROM_OTHER_THREADS,
          CALLS(OTHER(CALL_REALLOC_BEGIN, 1, A), MALLOC(2, A, 2), REALLOC(1, A, B, 3), FREE(2, A)),
          "1 malloc 0>2;0 realloc-unknown 0>3;1 free 2>0;");
    check(LATE_FROM_OTHER_THREADS,
          CALLS(MALLOC(1, A, 1), OTHER(CALL_REALLOC_BEGIN, 1, A), REALLOC(1, A, 0, 99), FREE(1, A)),
          "0 malloc 0>1;0 free 1>0;");
}

TEST(a_free_that_never_comes_is_implied)
{
    check(LATE_FROM_OTHER_THREADS, CALLS(MALLOC(1, A, 1), MALLOC(1, A, 2), FREE(1, A)),
          "0 malloc 0>1;0 implied 1>0;0 malloc 0>2;0 free 2>0;");
    check(LATE_NEVER, CALLS(MALLOC(1, A, 1), MALLOC(2, A, 2), FREE(1, A)),
          "0 malloc 0>1;1 implied 1>0;1 malloc 0>2;0 free 2>0;");
}

TEST(an_id_that_comes_back_is_a_new_thread)
{
    check(LATE_FROM_OTHER_THREADS, CALLS(MALLOC(5, A, 1), OTHER(CALL_THREAD_END, 5, 0), FREE(5, A)),
          "0 malloc 0>1;0 end 0>0;1 free 1>0;");
}

TEST(liveness_includes_the_latest_calls)
{
    struct draft draft;
    draft_begin(&draft);
    struct trace_builder *builder = trace_builder_create(draft.image);
    for (uint64_t address = A; address < B; address += 16) {
        assert_true(trace_builder_add(
            builder, &(struct trace_call)REALLOC(1, address - 16, address, 1), &error));
        assert_true(trace_builder_is_live(builder, address));
        assert_false(trace_builder_is_live(builder, address - 16));
    }
    trace_builder_discard(builder);
    draft_free(&draft);
}

/* Threads share a few addresses, and each stalls at random between a free and the logging of it. */
TEST(random_late_frees_leave_nothing_unknown_or_implied)
{
    enum {
        THREADS = 8,
        ADDRESSES = 12,
        CALL_COUNT = 400000
    };
    struct trace_call *log = xcalloc(CALL_COUNT + THREADS, sizeof *log);
    uint64_t unlogged[THREADS] = {0};
    bool is_live[ADDRESSES] = {0};
    size_t count = 0;
    size_t frees = 0;
    while (count < CALL_COUNT) {
        uint64_t thread = random_below(THREADS);
        uint64_t index = random_below(ADDRESSES);
        if (unlogged[thread] && random_below(4) == 0) {
            log[count++] = (struct trace_call)FREE(thread, unlogged[thread]);
            unlogged[thread] = 0;
        } else if (!unlogged[thread]) {
            if (is_live[index])
                unlogged[thread] = A + 16 * index;
            else
                log[count++] = (struct trace_call)MALLOC(thread, A + 16 * index, 1);
            frees += is_live[index];
            is_live[index] = !is_live[index];
        }
    }
    for (uint64_t thread = 0; thread < THREADS; thread++)
        log[count++] = (struct trace_call)FREE(thread, unlogged[thread]);

    struct trace *trace = build(LATE_FROM_OTHER_THREADS, log, count);
    const struct trace_counts *counts = &trace_image(trace, 1)->counts;
    assert_int_equal(counts->calls.free, frees);
    assert_int_equal(counts->unknown_frees, 0);
    assert_int_equal(counts->implied_frees, 0);
    assert_true(counts->peak_live_bytes <= ADDRESSES);
    trace_close(trace);
    free(log);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(every_form_of_realloc_is_told_apart),
        cmocka_unit_test(a_late_free_moves_ahead_of_the_reuse),
        cmocka_unit_test(a_late_realloc_keeps_its_own_block),
        cmocka_unit_test(a_realloc_gives_up_its_address_at_its_first_stamp),
        cmocka_unit_test(a_free_that_never_comes_is_implied),
        cmocka_unit_test(an_id_that_comes_back_is_a_new_thread),
        cmocka_unit_test(liveness_includes_the_latest_calls),
        cmocka_unit_test(random_late_frees_leave_nothing_unknown_or_implied),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
