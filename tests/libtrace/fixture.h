/* What the unit tests share: traces in memory, and a seeded generator. */
#pragma once

#include "libtrace/format/reader.h"
#include "libtrace/format/writer.h"
#include "tests/support/unit.h"

struct event_list {
    struct trace_event *events;
    size_t count, capacity;
};

/* A trace of one image, being written. */
struct draft {
    char *bytes;
    size_t size;
    FILE *stream;
    struct trace_writer *writer;
    struct image_writer *image;
};

extern struct error error;

/* Below `limit`. */
uint64_t random_below(uint64_t limit);

void event_list_add(struct event_list *list, const struct trace_event *event);

void draft_begin(struct draft *draft);
void draft_commit(struct draft *draft);
void draft_free(struct draft *draft);

/* NULL if it is refused, with `error` set. */
struct trace *open_bytes(const void *bytes, size_t size);

/* Of the first image. The caller frees `events`. */
struct event_list read_events(const struct trace *trace);

void assert_same_events(const struct trace_event *a, const struct trace_event *b, size_t count);
