/* The settings that allocators offer, as read from files of knobs. docs/tune.md has the format. */
#pragma once

#include "replayer/results/results.h"
#include "support/string_list.h"

#include <stdio.h>

enum {
    KNOBS_FORMAT = 1,
    MOST_KNOB_LINES = 4096, /* in a file */
    MOST_KNOB_LINE_BYTES = 1000,
    MOST_KNOB_VALUES = 32, /* on a line */
};

/* One line, with what the lines above it say. */
struct knob {
    char *allocator;
    uint64_t from, before; /* versions, as from parse_version; 0 for no limit */
    char *list;            /* the variable that it is an item of; NULL if it is a variable itself */
    char separator, joiner; /* between the list's items, and between a name and its value */
    char *name;
    unsigned goals; /* a bit for each enum tuning_goal */
    struct string_list values;
    size_t file; /* from 0, in the order of reading */
};

/* A zeroed set is empty. */
struct knobs {
    struct knob *items;
    size_t count, capacity;
    size_t files;
};

/* The built-in ones come first. Errors name the file and the line. */
bool knobs_read_built_in(struct knobs *knobs, struct error *error);
bool knobs_read(struct knobs *knobs, const char *path, struct error *error);
bool knobs_parse(struct knobs *knobs, FILE *stream, struct error *error);

void knobs_free(struct knobs *knobs);

/* Up to three numbers with points between them, as one that sorts like the version. Returns the
 * text after them, or NULL if there is no version. */
const char *parse_version(const char *text, uint64_t *version);
