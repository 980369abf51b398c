/* A buffered stream of bytes, read once from front to back, so that it may come from a pipe.
 * Sources stack: a decompressor or a decoder reads from the source inside it, and owns it. */
#pragma once

#include "support/bytes.h"
#include "support/error.h"

/* A log may expand by this factor, or to this size. Real ones expand 5 to 100 times. */
#define SOURCE_MAX_EXPANSION 500
#define SOURCE_FREE_EXPANSION (UINT64_C(128) << 20)

struct source;

struct source_kind {
    /* Appends up to `room` bytes to the source's buffer, which has the room, or sets `at_end`. It
     * may do neither, if it took some of its input. */
    bool (*fill)(struct source *source, size_t room, struct error *error);
    void (*close)(void *state); /* may be NULL; the state itself is freed afterwards */
    bool expands;
};

struct source {
    const struct source_kind *kind;
    void *state;
    struct source *inner; /* NULL for the file */
    struct buffer buffer;
    size_t taken;   /* from the buffer's front */
    uint64_t total; /* bytes that ever entered the buffer */
    bool at_end;
    bool is_cut; /* it ended in the middle of a compressed stream */
};

/* The descriptor stays the caller's. */
struct source *source_from_descriptor(int descriptor);

/* Takes over `inner`, and `state`, which is allocated. */
struct source *source_wrap(struct source *inner, const struct source_kind *kind, void *state);

/* With those inside it. NULL is allowed. */
void source_close(struct source *source);

/* Buffers at least `wanted` bytes, or all that are left. It may move those that it had. */
bool source_need(struct source *source, size_t wanted, struct error *error);

static inline const uint8_t *source_data(const struct source *source)
{
    return source->buffer.data + source->taken;
}

static inline size_t source_size(const struct source *source)
{
    return source->buffer.size - source->taken;
}

/* Looks only at what is buffered. */
bool source_starts_with(const struct source *source, const void *bytes, size_t size);

bool source_is_cut(const struct source *source);

/* How much of the file has been read, from 0 to 1; negative for a pipe. */
double source_progress(const struct source *source);

/* These wrap *source in what its first bytes call for. It stays the caller's to close on failure.
 * The first undoes gzip, zstd and one-file zips; the second turns UTF-16 and UTF-32 into UTF-8. */
bool source_decompress(struct source **source, struct error *error);
bool source_decode_text(struct source **source, struct error *error);
