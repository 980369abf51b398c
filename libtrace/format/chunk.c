#include "libtrace/format/chunk.h"

#include "support/units.h"

#include <errno.h>
#include <inttypes.h>
#include <string.h>
#include <unistd.h>
#include <zlib.h>

enum {
    HASTY_LEVEL = 1,
    COMPRESSION_LEVEL = 3, /* higher levels save a few percent in several times the time */
};

static void format_header(const struct chunk *chunk, uint8_t header[CHUNK_HEADER_SIZE])
{
    store_little_endian(header, 4, chunk->checksum);
    store_little_endian(header + 4, 4, chunk->type);
    store_little_endian(header + 8, 4, chunk->image);
    store_little_endian(header + 12, 4, chunk->size);
}

struct chunk chunk_parse_header(const uint8_t header[CHUNK_HEADER_SIZE], uint64_t offset)
{
    return (struct chunk){
        .offset = offset,
        .checksum = (uint32_t)load_little_endian(header, 4),
        .type = (uint32_t)load_little_endian(header + 4, 4),
        .image = (uint32_t)load_little_endian(header + 8, 4),
        .size = (uint32_t)load_little_endian(header + 12, 4),
    };
}

uint32_t chunk_checksum(const struct chunk *chunk, const uint8_t *payload)
{
    /* The offset takes the place of the checksum itself, and four bytes more. */
    uint8_t front[4 + CHUNK_HEADER_SIZE];
    format_header(chunk, front + 4);
    store_little_endian(front, 8, chunk->offset);
    return (uint32_t)crc32(crc32(0, front, sizeof front), payload, chunk->size);
}

static bool read_exactly(int descriptor, uint64_t offset, uint8_t *bytes, size_t size,
                         struct error *error)
{
    for (size_t done = 0; done < size;) {
        ssize_t got = pread(descriptor, bytes + done, size - done, (off_t)(offset + done));
        if (got > 0)
            done += (size_t)got;
        else if (got == 0)
            return fail_with(error, "is cut off after %s bytes", format_count(offset + done).text);
        else if (errno != EINTR)
            return fail_errno(error, "cannot be read");
    }
    return true;
}

bool chunk_check_file(int descriptor, const char *name, uint32_t *version, struct error *error)
{
    uint8_t header[TRACE_HEADER_SIZE] = {0};
    struct error cause;
    bool is_whole = read_exactly(descriptor, 0, header, sizeof header, &cause);
    if (memcmp(header, TRACE_MAGIC, TRACE_MAGIC_SIZE) != 0)
        return fail_with(error, "%s is not a heapreplay trace, or its first bytes are damaged",
                         name);
    if (!is_whole)
        return fail_with(error, "%s %s", name, cause.message);
    *version = (uint32_t)load_little_endian(header + TRACE_MAGIC_SIZE, 4);
    if (*version == 0 || *version > TRACE_VERSION)
        return fail_with(error,
                         "%s has trace format version %" PRIu32 ", and this heapreplay reads "
                         "up to %d: it is damaged, or needs a newer heapreplay",
                         name, *version, TRACE_VERSION);
    return true;
}

bool chunk_read_header(int descriptor, uint64_t offset, struct chunk *chunk, struct error *error)
{
    uint8_t header[CHUNK_HEADER_SIZE];
    if (!read_exactly(descriptor, offset, header, sizeof header, error))
        return false;
    *chunk = chunk_parse_header(header, offset);
    return chunk->size <= CHUNK_MAX_PAYLOAD ||
           fail_with(error, "is damaged: the chunk at byte %s is over the limit of %s",
                     format_count(offset).text, format_bytes(CHUNK_MAX_PAYLOAD).text);
}

bool chunk_read_payload(int descriptor, const struct chunk *chunk, struct buffer *payload,
                        struct error *error)
{
    payload->size = 0;
    uint8_t *bytes = buffer_reserve(payload, chunk->size);
    if (!read_exactly(descriptor, chunk->offset + CHUNK_HEADER_SIZE, bytes, chunk->size, error))
        return false;
    payload->size = chunk->size;
    return chunk_checksum(chunk, bytes) == chunk->checksum ||
           fail_with(error, "is damaged: the chunk at byte %s fails its checksum",
                     format_count(chunk->offset).text);
}

void chunk_output_open(struct chunk_output *output, FILE *stream)
{
    uint8_t header[TRACE_HEADER_SIZE] = TRACE_MAGIC;
    store_little_endian(header + TRACE_MAGIC_SIZE, 4, TRACE_VERSION);
    fwrite(header, 1, sizeof header, stream);
    *output = (struct chunk_output){
        .stream = stream, .offset = sizeof header, .compressor = ZSTD_createCCtx()};
}

void chunk_output_free(struct chunk_output *output)
{
    ZSTD_freeCCtx(output->compressor);
    buffer_free(&output->payload);
    buffer_free(&output->compressed);
}

bool chunk_write(struct chunk_output *output, enum chunk_type type, uint32_t image,
                 struct error *error)
{
    struct cursor payload = buffer_cursor(&output->payload);
    size_t size = cursor_left(&payload);
    output->payload.size = 0;
    if (size > CHUNK_MAX_PAYLOAD)
        return fail_with(error, "a command, path or note is over the limit of %s",
                         format_bytes(CHUNK_MAX_PAYLOAD).text);
    struct chunk chunk = {output->offset, 0, type, image, (uint32_t)size};
    chunk.checksum = chunk_checksum(&chunk, payload.next);
    uint8_t header[CHUNK_HEADER_SIZE];
    format_header(&chunk, header);
    fwrite(header, 1, sizeof header, output->stream);
    fwrite(payload.next, 1, size, output->stream);
    output->offset = chunk_end(&chunk);
    return !ferror(output->stream) || fail_errno(error, "cannot write the trace");
}

void chunk_put_column(struct chunk_output *output, struct buffer *column)
{
    const uint8_t *stored = column->data;
    size_t stored_size = column->size;
    if (output->compressor && column->size > 0) {
        size_t room = ZSTD_compressBound(column->size);
        uint8_t *frame = buffer_reserve(&output->compressed, room);
        size_t size = ZSTD_compressCCtx(output->compressor, frame, room, column->data, column->size,
                                        output->is_hasty ? HASTY_LEVEL : COMPRESSION_LEVEL);
        if (!ZSTD_isError(size) && size < column->size) {
            stored = frame;
            stored_size = size;
        }
    }
    buffer_put_number(&output->payload, column->size);
    buffer_put_number(&output->payload, stored_size);
    buffer_put_bytes(&output->payload, stored, stored_size);
    column->size = 0;
}

static bool decompress(ZSTD_DCtx **decompressor, struct cursor frame, uint8_t *bytes, size_t size,
                       struct error *error)
{
    if (!*decompressor)
        *decompressor = ZSTD_createDCtx();
    if (!*decompressor)
        return fail_with(error, "no memory is left to decompress it");
    return ZSTD_decompressDCtx(*decompressor, bytes, size, frame.next, cursor_left(&frame)) ==
               size ||
           fail_with(error, "a column does not decompress to its stated size");
}

bool chunk_take_column(struct cursor *payload, ZSTD_DCtx **decompressor, struct buffer *column,
                       struct error *error)
{
    uint64_t size = cursor_number(payload);
    struct cursor stored = cursor_take(payload, cursor_number_to(payload, size));
    if (payload->failed)
        return fail_with(error, "a column does not fit its chunk");
    if (size > COLUMN_MAX_SIZE)
        return fail_with(error, "a column's decompressed size is over the limit of %s",
                         format_bytes(COLUMN_MAX_SIZE).text);
    column->size = 0;
    uint8_t *bytes = buffer_reserve(column, size);
    if (cursor_left(&stored) == size)
        memcpy(bytes, stored.next, size);
    else if (!decompress(decompressor, stored, bytes, size, error))
        return false;
    column->size = size;
    return true;
}
