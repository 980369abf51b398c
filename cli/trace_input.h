/* Opens a TRACE operand the same way for every command: a .hrt file or another tool's log, with
 * "-" for standard input. Says which image it took when there are several, and warns of damage, of
 * an incomplete image and of what an import could not read. */
#pragma once

#include "cli/command.h"
#include "libtrace/import/import.h"

#define PROCESS_OPTION(id)                                                                         \
    {                                                                                              \
        id, "process", "N", "take process image N (default: the one with the most events)"         \
    }

struct trace_input {
    struct trace *trace;
    const struct trace_image *image;
};

/* Reads the value of PROCESS_OPTION. */
bool parse_process(const char *text, uint64_t *process, struct error *error);

/* `process` is 0 for the image with the most events. */
bool trace_input_open(struct trace_input *input, const char *operand, uint64_t process,
                      struct error *error);

/* The same for a command that takes all processes, and so does not say which it took. */
bool trace_input_open_whole(struct trace_input *input, const char *operand, uint64_t process,
                            struct error *error);

/* Harmless on a zeroed input. */
void trace_input_close(struct trace_input *input);

/* The steps that `import` shares: prepares to read the operand and returns a descriptor for the
 * caller to close, or -1; and prints an import's notes and warnings. */
int import_input_open(struct import *import, const char *operand, struct error *error);
void import_input_report(const struct import *import);
