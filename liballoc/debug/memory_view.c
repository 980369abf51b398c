#include "liballoc/debug/memory_view.h"

#include "liballoc/base/os.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

/* An entry of the page map has one of these if the page is in memory, or in swap. */
#define PAGE_HAS_CONTENTS (UINT64_C(3) << 62)

bool view_open(struct memory_view *view)
{
    /* Not /proc/self, which is empty once the main thread has ended. */
    view->page_map = open("/proc/thread-self/pagemap", O_RDONLY | O_CLOEXEC);
    view->maps = open("/proc/thread-self/maps", O_RDONLY | O_CLOEXEC);
    view->memory = open("/proc/thread-self/mem", O_RDONLY | O_CLOEXEC);
    view->text_at = view->text_length = 0;
    if (view->maps >= 0 && view->memory >= 0)
        return true;
    int cause = errno;
    view_close(view);
    errno = cause;
    return false;
}

void view_close(const struct memory_view *view)
{
    const int descriptors[] = {view->maps, view->memory, view->page_map};
    for (size_t i = 0; i < sizeof descriptors / sizeof *descriptors; i++) {
        if (descriptors[i] >= 0)
            close(descriptors[i]);
    }
}

/* Keeps as much of the line as fits. */
static bool read_line(struct memory_view *view, char *line, size_t capacity)
{
    for (size_t length = 0;;) {
        if (view->text_at == view->text_length) {
            ssize_t got = TEMP_FAILURE_RETRY(read(view->maps, view->text, sizeof view->text));
            if (got <= 0)
                return false;
            view->text_at = 0;
            view->text_length = (size_t)got;
        }
        char letter = view->text[view->text_at++];
        line[length] = '\0';
        if (letter == '\n')
            return true;
        if (length + 1 < capacity)
            line[length++] = letter;
    }
}

bool view_next_mapping(struct memory_view *view, struct address_range *mapping)
{
    for (char line[64]; read_line(view, line, sizeof line);) {
        char *rest;
        mapping->start = strtoul(line, &rest, 16);
        mapping->end = strtoul(rest + 1, &rest, 16);
        if (strncmp(rest, " rw-p", 5) == 0 || strncmp(rest, " rwxp", 5) == 0)
            return true;
    }
    return false;
}

static void read_all(struct memory_view *view, struct address_range range, words_visitor *visit,
                     void *context)
{
    while (range.start < range.end) {
        size_t wanted = MIN(range.end - range.start, sizeof view->words);
        ssize_t got = pread(view->memory, view->words, wanted, (off_t)range.start);
        if (got > 0)
            visit(context, range.start, view->words, (size_t)got / sizeof(uintptr_t));
        range.start =
            got > 0 ? range.start + (size_t)got : round_up(range.start + 1, os_page_size());
    }
}

/* Where the kernel does not tell, every page may have contents. */
static void read_page_states(struct memory_view *view, size_t first, size_t count)
{
    size_t bytes = count * sizeof *view->page_states;
    if (pread(view->page_map, view->page_states, bytes,
              (off_t)(first * sizeof *view->page_states)) != (ssize_t)bytes)
        memset(view->page_states, 0xff, bytes);
}

void view_read(struct memory_view *view, struct address_range range, words_visitor *visit,
               void *context)
{
    const size_t most_pages = sizeof view->page_states / sizeof *view->page_states;
    size_t page = os_page_size();
    size_t end_page = round_up(range.end, page) / page;
    for (size_t first = range.start / page; first < end_page; first += most_pages) {
        size_t count = MIN(end_page - first, most_pages);
        read_page_states(view, first, count);
        for (size_t from = 0, to; from < count; from = to + 1) {
            for (to = from; to < count && view->page_states[to] & PAGE_HAS_CONTENTS;)
                to++;
            struct address_range run = {MAX((first + from) * page, range.start),
                                        MIN((first + to) * page, range.end)};
            read_all(view, run, visit, context);
        }
    }
}
