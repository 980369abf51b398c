/* Files that appear whole or not at all: written beside their place, then renamed. Whatever stood
 * there before is untouched until the commit. A device or a pipe is written directly. */
#pragma once

#include "support/error.h"

#include <stdio.h>
#include <sys/types.h>

struct output_file {
    FILE *stream;
    char *path;
    char *temporary_path; /* NULL for a device or a pipe */
};

/* `mode` is 0666 for an ordinary file and 0600 for a private one; the umask applies. */
bool output_file_open(struct output_file *file, const char *path, mode_t mode, struct error *error);

/* Reports any earlier write error too. The file is closed either way. */
bool output_file_commit(struct output_file *file, struct error *error);

/* Harmless on a zeroed or committed file. */
void output_file_discard(struct output_file *file);

/* As `mkdir -p`. */
bool make_folders(const char *path, struct error *error);
