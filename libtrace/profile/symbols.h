/* Names the frames of recorded stacks from the binaries on this machine, through libdw. A binary is
 * used only if its build id is the recorded one. Nothing is fetched over the network. */
#pragma once

#include "libtrace/format/reader.h"

/* Symbol names are users' text. */
struct site_frame {
    const char *function; /* demangled; "module+0x1234" where there is no symbol */
    const char *module;   /* a path, or NULL */
    const char *file;     /* NULL without debug information */
    unsigned line;
};

struct symbolizer;

/* The reader has met the stacks to be named, reads no further, and outlives the symbolizer. */
struct symbolizer *symbolizer_create(const struct trace_reader *reader);

/* NULL is allowed. */
void symbolizer_free(struct symbolizer *symbolizer);

/* At most `most` recorded frames of a stack, the allocator's caller first, with the calls inlined
 * in them spelled out. The array is valid until the next call, the strings as long as the
 * symbolizer. */
const struct site_frame *symbolizer_name_stack(struct symbolizer *symbolizer, uint32_t stack,
                                               size_t most, size_t *count);

/* NULL-terminated sentences on the modules needed so far that have changed or gone. */
const char *const *symbolizer_warnings(const struct symbolizer *symbolizer);
