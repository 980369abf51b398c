/* The process's own memory through /proc, where a page that is shut, or that another thread has
 * just unmapped, gives an error and not a fault. Nothing here allocates. */
#pragma once

#include "liballoc/base/compiler.h"

enum {
    VIEW_WORDS = 8192
};

/* Large, so it belongs in a mapping. */
struct memory_view {
    int maps, memory, page_map;
    size_t text_at, text_length;
    char text[4096];
    uintptr_t words[VIEW_WORDS];
    uint64_t page_states[512];
};

struct address_range {
    uintptr_t start, end;
};

/* False, with errno set and nothing left open, if /proc cannot be read. */
bool view_open(struct memory_view *view);
void view_close(const struct memory_view *view);

/* The next private mapping that the program can write to, by rising address. False at the end. */
bool view_next_mapping(struct memory_view *view, struct address_range *mapping);

typedef void words_visitor(void *context, uintptr_t address, const uintptr_t *words, size_t count);

/* Shows the aligned words of the range in pieces, by rising address, and leaves out pages that were
 * never touched. The visitor must not use the view. */
void view_read(struct memory_view *view, struct address_range range, words_visitor *visit,
               void *context);
