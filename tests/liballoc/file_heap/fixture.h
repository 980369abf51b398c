/* What the file heap's tests share: a folder to work in, and whole files as bytes. */
#pragma once

#include "liballoc/include/liballoc.h"
#include "tests/liballoc/scenario.h"

#define HEAP "test.heap"

/* Runs the scenarios in a temporary folder, which it removes afterwards. */
int run_in_scratch_folder(const struct scenario *scenarios, size_t count, int argc, char **argv);

/* Both fail the test, with the heap's own words, if it does not open. */
la_file_heap *open_heap(const char *path, int flags);
la_file_heap *new_heap(void);

size_t count_blocks(la_file_heap *heap);

struct bytes {
    unsigned char *data; /* from malloc */
    size_t length;
};

struct bytes read_file(const char *path);
void write_file(const char *path, struct bytes bytes);
