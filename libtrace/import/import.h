/* Turns other tools' logs into traces, as a stream: from a file or a pipe, compressed or not, in
 * any Unicode encoding, with the format told from the content. */
#pragma once

#include "libtrace/format/reader.h"
#include "libtrace/format/writer.h"
#include "support/string_list.h"

/* NULL-terminated. */
extern const char *const import_format_names[];

struct import {
    /* Given: */
    const char *name;   /* of the input, for messages */
    const char *format; /* NULL to detect it; it is then set, unless the input was a trace */
    void (*show_progress)(const char *activity, double fraction); /* may be NULL */
    /* Found: */
    uint64_t events, images;
    struct string_list warnings; /* on what could not be read */
    struct string_list notes;    /* on what the format cannot tell; the trace has them too */
};

/* Adds the log's processes to the writer. The descriptor stays the caller's. */
bool import_log(struct import *import, int descriptor, struct trace_writer *writer,
                struct error *error);

/* Opens a trace or a log, and takes over the descriptor. A log, or a trace that is compressed or
 * in a pipe, goes through a temporary file that has no name. */
struct trace *import_open(struct import *import, int descriptor, struct error *error);

void import_free(struct import *import);
