#include "tests/libtrace/fixture.h"

#include "support/key_map.h"
#include "support/memory.h"

#include <stdlib.h>
#include <sys/mman.h>
#include <unistd.h>

struct error error;

uint64_t random_below(uint64_t limit)
{
    static uint64_t counter;
    return (key_map_mix(key_map_mix(++counter)) >> 8) % limit;
}

void event_list_add(struct event_list *list, const struct trace_event *event)
{
    list->events = xgrow(list->events, &list->capacity, list->count + 1, sizeof *list->events);
    list->events[list->count++] = *event;
}

void draft_begin(struct draft *draft)
{
    *draft = (struct draft){0};
    draft->stream = open_memstream(&draft->bytes, &draft->size);
    draft->writer = trace_writer_on_stream(draft->stream);
    draft->image =
        image_writer_begin(draft->writer, &(struct trace_origin){.source = "test"}, &error);
    assert_non_null(draft->image);
}

void draft_commit(struct draft *draft)
{
    assert_true(image_writer_finish(draft->image, NULL, &error));
    assert_true(trace_writer_commit(draft->writer, &error));
    draft->writer = NULL;
}

void draft_free(struct draft *draft)
{
    trace_writer_discard(draft->writer);
    fclose(draft->stream);
    free(draft->bytes);
}

struct trace *open_bytes(const void *bytes, size_t size)
{
    int descriptor = memfd_create("trace", 0);
    assert_int_equal(write(descriptor, bytes, size), size);
    return trace_open_descriptor(descriptor, "the trace", &error);
}

struct event_list read_events(const struct trace *trace)
{
    struct event_list list = {0};
    struct trace_reader *reader = trace_reader_open(trace, trace_image(trace, 1));
    struct trace_batch batch;
    do {
        assert_true(trace_read(reader, &batch, &error));
        for (size_t i = 0; i < batch.count; i++)
            event_list_add(&list, &batch.events[i]);
    } while (batch.count > 0);
    trace_reader_close(reader);
    return list;
}

void assert_same_events(const struct trace_event *a, const struct trace_event *b, size_t count)
{
    /* All but the padding at the end. */
    const size_t size = offsetof(struct trace_event, alignment_log2) + 1;
    for (size_t i = 0; i < count; i++)
        assert_memory_equal(&a[i], &b[i], size);
}
