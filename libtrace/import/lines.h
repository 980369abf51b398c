/* Splits a source into lines, whichever system ended them, and takes off what editors and terminals
 * add.
 */
#pragma once

#include "libtrace/import/source.h"
#include "libtrace/import/text.h"

/* Far above any call's line: a program's own output, a command or a C++ name can be long. */
#define LINE_MAX_LENGTH (1 << 20)

struct lines {
    struct source *source;
    char terminator;
    uint64_t number;      /* of the last line read, from 1 */
    uint64_t bytes;       /* read so far */
    bool is_unterminated; /* the file ended in the last line read */
};

/* Leaves the first LINE_MAX_LENGTH bytes buffered, for lines_sample. */
bool lines_open(struct lines *lines, struct source *source, struct error *error);

/* Before the first read: the text that is buffered, and the next line of it. */
struct text lines_sample(const struct lines *lines);
struct text lines_take_from_sample(const struct lines *lines, struct text *sample);

/* The line is valid until the next read; after the last, its `next` is NULL. */
bool lines_read(struct lines *lines, struct text *line, struct error *error);
