#include "libtrace/format/columns.h"
#include "support/memory.h"
#include "tests/libtrace/fixture.h"

#include <limits.h>
#include <stdlib.h>
#include <string.h>

enum {
    THREADS = 5,
    MOST_LIVE = 3000
};

static void add(struct draft *draft, struct event_list *written, struct trace_event event)
{
    assert_true(image_writer_add(draft->image, &event, &error));
    event_list_add(written, &event);
}

static uint32_t random_stack(struct draft *draft)
{
    struct trace_frame frames[3];
    size_t depth = random_below(COUNT_OF(frames) + 1);
    for (size_t i = 0; i < depth; i++)
        frames[i] = (struct trace_frame){random_below(20), TRACE_NO_MODULE};
    uint32_t id;
    assert_true(
        image_writer_add_stack(draft->image, (struct trace_stack){frames, depth}, &id, &error));
    return id;
}

static struct event_list write_random_events(struct draft *draft, size_t count)
{
    struct event_list written = {0};
    uint32_t live[MOST_LIVE];
    size_t live_count = 0;
    for (int i = 0; i < THREADS; i++)
        add(draft, &written, (struct trace_event){.kind = TRACE_THREAD_START});
    for (uint64_t time = 0; written.count < count; time += random_below(3000)) {
        struct trace_event event = {.time = time};
        event.thread = (uint32_t)random_below(THREADS);
        event.kind = (uint8_t)random_below(TRACE_THREAD_START);
        if (trace_kind_creates(event.kind) && live_count == MOST_LIVE)
            event.kind = TRACE_FREE;
        if (trace_kind_has_old_block(event.kind) && live_count == 0)
            event.kind = TRACE_MALLOC;
        if (trace_kind_has_old_block(event.kind)) {
            size_t index = random_below(live_count);
            event.slot = live[index];
            if (trace_kind_releases(event.kind))
                live[index] = live[--live_count];
        }
        if (trace_kind_has_size(event.kind)) {
            event.size = random_below(UINT64_C(1) << random_below(41));
            event.stack = random_stack(draft);
        }
        if (event.kind == TRACE_ALIGNED)
            event.alignment_log2 = (uint8_t)random_below(TRACE_MAX_ALIGNMENT_LOG2 + 1);
        add(draft, &written, event);
        if (trace_kind_creates(event.kind))
            live[live_count++] = written.events[written.count - 1].slot;
    }
    return written;
}

TEST(random_events_come_back_every_time)
{
    struct draft draft;
    draft_begin(&draft);
    struct event_list written = write_random_events(&draft, 2 * COLUMNS_MAX_RECORDS + 17);
    draft_commit(&draft);
    struct trace *trace = open_bytes(draft.bytes, draft.size);
    assert_null(trace_damage(trace));
    for (int pass = 0; pass < 2; pass++) {
        struct event_list read = read_events(trace);
        assert_int_equal(read.count, written.count);
        assert_same_events(read.events, written.events, read.count);
        free(read.events);
    }
    trace_close(trace);
    free(written.events);
    draft_free(&draft);
}

/* Returns the number of records that were recovered. */
static size_t check_damaged(const char *bytes, size_t size, const struct event_list *written)
{
    error.message[0] = '\0';
    struct trace *trace = open_bytes(bytes, size);
    if (!trace) {
        assert_non_null(strstr(error.message, "the trace"));
        return 0;
    }
    assert_non_null(trace_damage(trace));
    struct event_list read = read_events(trace);
    assert_true(read.count <= written->count);
    assert_int_equal(trace_image(trace, 1)->counts.records, read.count);
    assert_true(read.count == written->count || trace_image(trace, 1)->incomplete);
    assert_same_events(read.events, written->events, read.count);
    free(read.events);
    trace_close(trace);
    return read.count;
}

TEST(a_cut_or_a_change_at_any_byte_is_noticed)
{
    struct draft draft;
    draft_begin(&draft);
    struct event_list written = write_random_events(&draft, 300);
    draft_commit(&draft);
    for (size_t at = 0; at < draft.size; at++) {
        check_damaged(draft.bytes, at, &written);
        for (int bit = 0; bit < CHAR_BIT; bit++) {
            ((uint8_t *)draft.bytes)[at] ^= (uint8_t)(1 << bit);
            check_damaged(draft.bytes, draft.size, &written);
            ((uint8_t *)draft.bytes)[at] ^= (uint8_t)(1 << bit);
        }
    }
    free(written.events);
    draft_free(&draft);
}

TEST(the_chunks_before_the_damage_are_kept)
{
    struct draft draft;
    draft_begin(&draft);
    struct event_list written = write_random_events(&draft, 2 * (size_t)COLUMNS_MAX_RECORDS);
    draft_commit(&draft);
    size_t in_second_chunk = draft.size * 3 / 4;
    assert_int_equal(check_damaged(draft.bytes, in_second_chunk, &written), COLUMNS_MAX_RECORDS);
    assert_int_equal(check_damaged(draft.bytes, draft.size - 1, &written), written.count);
    draft.bytes[in_second_chunk] ^= 1;
    assert_int_equal(check_damaged(draft.bytes, draft.size, &written), COLUMNS_MAX_RECORDS);
    free(written.events);
    draft_free(&draft);
}

TEST(the_writer_refuses_what_breaks_the_rules)
{
    static const struct {
        struct trace_event event;
        const char *cause;
    } cases[] = {
        {{.kind = TRACE_FREE}, "slot 0 holds no block"},
        {{.kind = TRACE_MALLOC, .thread = 1}, "thread 1 is not running"},
        {{.kind = TRACE_MALLOC, .size = TRACE_MAX_BLOCK_SIZE + 1}, "over the limit"},
        {{.kind = TRACE_ALIGNED, .alignment_log2 = 48}, "over the limit"},
        {{.kind = TRACE_MALLOC, .stack = 1}, "not listed"},
        {{.kind = TRACE_KIND_COUNT}, "unknown kind"},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        struct draft draft;
        draft_begin(&draft);
        struct trace_event event = {.kind = TRACE_THREAD_START};
        assert_true(image_writer_add(draft.image, &event, &error));
        event = cases[i].event;
        assert_false(image_writer_add(draft.image, &event, &error));
        assert_non_null(strstr(error.message, cases[i].cause));
        draft_free(&draft);
    }
}

TEST(equal_stacks_share_an_id)
{
    struct draft draft;
    draft_begin(&draft);
    const struct trace_frame frames[] = {{1, TRACE_NO_MODULE}, {2, TRACE_NO_MODULE}};
    const struct trace_stack stacks[] = {{frames, 2}, {frames, 1}, {frames, 2}, {frames, 0}};
    uint32_t ids[COUNT_OF(stacks)];
    for (size_t i = 0; i < COUNT_OF(stacks); i++)
        assert_true(image_writer_add_stack(draft.image, stacks[i], &ids[i], &error));
    assert_int_equal(ids[0], ids[2]);
    assert_int_not_equal(ids[0], ids[1]);
    assert_int_equal(ids[3], 0);
    draft_free(&draft);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(random_events_come_back_every_time),
        cmocka_unit_test(a_cut_or_a_change_at_any_byte_is_noticed),
        cmocka_unit_test(the_chunks_before_the_damage_are_kept),
        cmocka_unit_test(the_writer_refuses_what_breaks_the_rules),
        cmocka_unit_test(equal_stacks_share_an_id),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
