/* The container of a .hrt file, as docs/trace-format.md gives it: a header, then checksummed chunks
 * whose payloads may hold compressed columns. Nothing here knows what a payload means. */
#pragma once

#include "support/bytes.h"
#include "support/error.h"

#include <stdio.h>
#include <zstd.h>

#define TRACE_MAGIC "\x89HRT\r\n\x1a\n"

enum {
    TRACE_VERSION = 2,
    TRACE_MAGIC_SIZE = 8,
    TRACE_HEADER_SIZE = 12,
    CHUNK_HEADER_SIZE = 16,
    /* These bound what a file can make its reader allocate. */
    CHUNK_MAX_PAYLOAD = 16 << 20,
    COLUMN_MAX_SIZE = 4 << 20,
};

/* Stored in trace files. Readers skip a type that they do not know. */
enum chunk_type {
    CHUNK_IMAGE = 1,
    CHUNK_MODULE = 2,
    CHUNK_STACKS = 3,
    CHUNK_EVENTS = 4,
    CHUNK_SUMMARY = 5,
    CHUNK_END = 6,
    CHUNK_MISSED = 7,
};

struct chunk {
    uint64_t offset; /* in the file */
    uint32_t checksum, type, image, size;
};

/* Covers the offset too, so that a chunk that was moved, lost or repeated is noticed. */
uint32_t chunk_checksum(const struct chunk *chunk, const uint8_t *payload);

struct chunk chunk_parse_header(const uint8_t header[CHUNK_HEADER_SIZE], uint64_t offset);

static inline uint64_t chunk_end(const struct chunk *chunk)
{
    return chunk->offset + CHUNK_HEADER_SIZE + chunk->size;
}

/* Checks the magic number and the version. */
bool chunk_check_file(int descriptor, const char *name, uint32_t *version, struct error *error);

/* Their messages complete "the file ...". */
bool chunk_read_header(int descriptor, uint64_t offset, struct chunk *chunk, struct error *error);
bool chunk_read_payload(int descriptor, const struct chunk *chunk, struct buffer *payload,
                        struct error *error);

struct chunk_output {
    FILE *stream;
    uint64_t offset;
    struct buffer payload; /* of the next chunk */
    ZSTD_CCtx *compressor;
    struct buffer compressed;
    bool is_hasty; /* compresses faster, and a little less */
};

/* Writes the file's header. */
void chunk_output_open(struct chunk_output *output, FILE *stream);
void chunk_output_free(struct chunk_output *output);

/* Writes the payload as a chunk, and empties it. */
bool chunk_write(struct chunk_output *output, enum chunk_type type, uint32_t image,
                 struct error *error);

/* Appends the column to the payload, compressed if that makes it smaller, and empties it. */
void chunk_put_column(struct chunk_output *output, struct buffer *column);

/* Replaces the contents of `column` with the payload's next one. The decompressor is made when it
 * is first needed, for the caller to free. */
bool chunk_take_column(struct cursor *payload, ZSTD_DCtx **decompressor, struct buffer *column,
                       struct error *error);
