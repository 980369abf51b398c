/* Seeded allocation patterns. The same pattern and settings give the same events on any machine. */
#pragma once

#include "libtrace/format/writer.h"

enum synth_order {
    ORDER_FIFO,
    ORDER_LIFO,
    ORDER_ALTERNATING,
    ORDER_ALL, /* each in turn */
};

/* A pattern reads only the keys that it lists. */
struct synth_settings {
    uint64_t events, seed, interval, threads, at_once;
    uint64_t live, min, max, size, threshold, alignment, order, consumers, request;
};

struct synth_key {
    const char *name, *help;
    enum {
        KEY_COUNT,
        KEY_BYTES,
        KEY_DURATION,
        KEY_ORDER
    } type;
    uint64_t least, most;
    size_t offset; /* in struct synth_settings */
};

struct lane;

struct synth_pattern {
    const char *name, *summary;
    const char *defaults; /* "key=value ...": the keys that it takes, beside SYNTH_COMMON */
    uint64_t (*cells)(const struct synth_settings *settings); /* blocks that a lane may hold */
    void (*step)(struct lane *lane);
};

#define SYNTH_COMMON "seed=1 interval=100ns"

/* Each ends with a NULL name. */
extern const struct synth_key synth_keys[];
extern const struct synth_pattern synth_patterns[];

struct synth_request {
    const struct synth_pattern *pattern;
    struct synth_settings settings;
    const char *const *words;
};

/* `words` are a pattern's name and KEY=VALUE settings, NULL-terminated. */
bool synth_parse(const char *const *words, struct synth_request *request, struct error *error);

/* Adds one image with exactly the events and threads asked for. */
bool synth_write(const struct synth_request *request, struct trace_writer *writer,
                 struct trace_counts *counts, struct error *error);
