#include "libtrace/import/source.h"

#include "support/memory.h"
#include "support/units.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

enum {
    FILL_SIZE = 32 << 10
};

struct file_state {
    int descriptor;
    uint64_t size; /* 0 for a pipe */
};

static bool fill_from_file(struct source *source, size_t room, struct error *error)
{
    const struct file_state *file = source->state;
    ssize_t got = read(file->descriptor, source->buffer.data + source->buffer.size, room);
    if (got < 0)
        return errno == EINTR || fail_errno(error, "cannot read it");
    source->buffer.size += (size_t)got;
    source->at_end = got == 0;
    return true;
}

struct source *source_from_descriptor(int descriptor)
{
    static const struct source_kind kind = {.fill = fill_from_file};
    struct file_state *file = xcalloc(1, sizeof *file);
    file->descriptor = descriptor;
    struct stat status;
    if (fstat(descriptor, &status) == 0 && S_ISREG(status.st_mode))
        file->size = (uint64_t)status.st_size;
    return source_wrap(NULL, &kind, file);
}

struct source *source_wrap(struct source *inner, const struct source_kind *kind, void *state)
{
    struct source *source = xcalloc(1, sizeof *source);
    *source = (struct source){.kind = kind, .state = state, .inner = inner};
    buffer_reserve(&source->buffer, 0);
    return source;
}

void source_close(struct source *source)
{
    while (source) {
        struct source *inner = source->inner;
        if (source->kind->close)
            source->kind->close(source->state);
        free(source->state);
        buffer_free(&source->buffer);
        free(source);
        source = inner;
    }
}

static const struct source *file_of(const struct source *source)
{
    while (source->inner)
        source = source->inner;
    return source;
}

static bool check_expansion(const struct source *source, struct error *error)
{
    return source->total <= SOURCE_FREE_EXPANSION ||
           source->total / SOURCE_MAX_EXPANSION <= file_of(source)->total ||
           fail_with(error,
                     "its decompressed size is over the limit of %s and %d times its own; if it is "
                     "a real log, decompress it into standard input",
                     format_bytes(SOURCE_FREE_EXPANSION).text, SOURCE_MAX_EXPANSION);
}

bool source_need(struct source *source, size_t wanted, struct error *error)
{
    if (source_size(source) >= wanted)
        return true;
    memmove(source->buffer.data, source_data(source), source_size(source));
    source->buffer.size -= source->taken;
    source->taken = 0;
    while (source->buffer.size < wanted && !source->at_end) {
        size_t before = source->buffer.size;
        buffer_reserve(&source->buffer, FILL_SIZE);
        if (!source->kind->fill(source, FILL_SIZE, error))
            return false;
        source->total += source->buffer.size - before;
        if (source->kind->expands && !check_expansion(source, error))
            return false;
    }
    return true;
}

bool source_starts_with(const struct source *source, const void *bytes, size_t size)
{
    return source_size(source) >= size && memcmp(source_data(source), bytes, size) == 0;
}

bool source_is_cut(const struct source *source)
{
    while (source && !source->is_cut)
        source = source->inner;
    return source != NULL;
}

double source_progress(const struct source *source)
{
    const struct source *file = file_of(source);
    uint64_t size = ((const struct file_state *)file->state)->size;
    return size && size >= file->total ? (double)file->total / (double)size : -1;
}
