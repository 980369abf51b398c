#include "libtrace/import/inflater.h"

#include "support/memory.h"
#include "support/units.h"

#include <zstd.h>
#include <zstd_errors.h>

enum {
    MOST_LAYERS = 3, /* a zip of a gzip file is plausible */
    LONGEST_MAGIC = 6,
    GZIP_WINDOW_BITS = 16 + MAX_WBITS,
    ZSTD_WINDOW_LOG = 27, /* the zstd program's own limit */
};

bool source_inflate(struct source *source, z_stream *stream, size_t room, bool *stream_ended,
                    struct error *error)
{
    struct source *inner = source->inner;
    if (!source_need(inner, 1, error))
        return false;
    stream->next_in = source_data(inner);
    stream->avail_in = (uInt)source_size(inner);
    stream->next_out = source->buffer.data + source->buffer.size;
    stream->avail_out = (uInt)room;
    int result = inflate(stream, Z_NO_FLUSH);
    inner->taken += source_size(inner) - stream->avail_in;
    source->buffer.size += room - stream->avail_out;
    *stream_ended = result == Z_STREAM_END;
    if (result == Z_BUF_ERROR)
        source->at_end = source->is_cut = true;
    else if (result != Z_OK && result != Z_STREAM_END)
        return fail_with(error, "its compressed data is damaged (%s)",
                         stream->msg ? stream->msg : zError(result));
    return true;
}

/* Members may follow one another, as after `cat a.gz b.gz`, and tapes pad with zeros. */
static bool fill_from_gzip(struct source *source, size_t room, struct error *error)
{
    bool member_ended;
    if (!source_inflate(source, source->state, room, &member_ended, error))
        return false;
    if (!member_ended)
        return true;
    inflateReset(source->state);
    for (;; source->inner->taken++) {
        if (!source_need(source->inner, 1, error))
            return false;
        source->at_end = source_size(source->inner) == 0;
        if (!source_starts_with(source->inner, "", 1))
            return true;
    }
}

static void close_gzip(void *state)
{
    inflateEnd(state);
}

static bool source_gunzip(struct source **source, struct error *error)
{
    static const struct source_kind kind = {fill_from_gzip, close_gzip, true};
    *source = source_wrap(*source, &kind, xcalloc(1, sizeof(z_stream)));
    return inflateInit2((z_stream *)(*source)->state, GZIP_WINDOW_BITS) == Z_OK ||
           fail_with(error, "no memory is left to decompress it");
}

struct zstd_state {
    ZSTD_DCtx *context;
    bool is_inside_frame;
};

static bool fill_from_zstd(struct source *source, size_t room, struct error *error)
{
    struct zstd_state *zstd = source->state;
    if (!source_need(source->inner, 1, error))
        return false;
    ZSTD_inBuffer in = {source_data(source->inner), source_size(source->inner), 0};
    ZSTD_outBuffer out = {source->buffer.data + source->buffer.size, room, 0};
    size_t result = ZSTD_decompressStream(zstd->context, &out, &in);
    if (ZSTD_getErrorCode(result) == ZSTD_error_frameParameter_windowTooLarge)
        return fail_with(error, "its zstd window is over the limit of %s",
                         format_bytes(1 << ZSTD_WINDOW_LOG).text);
    if (ZSTD_getErrorCode(result) == ZSTD_error_memory_allocation)
        return fail_with(error, "no memory is left to decompress it");
    if (ZSTD_isError(result))
        return fail_with(error, "its compressed data is damaged (%s)", ZSTD_getErrorName(result));
    source->inner->taken += in.pos;
    source->buffer.size += out.pos;
    if (in.size == 0 && out.pos == 0) {
        source->at_end = true;
        source->is_cut = zstd->is_inside_frame;
    }
    zstd->is_inside_frame = result != 0;
    return true;
}

static void close_zstd(void *state)
{
    ZSTD_freeDCtx(((struct zstd_state *)state)->context);
}

static bool source_unzstd(struct source **source, struct error *error)
{
    static const struct source_kind kind = {fill_from_zstd, close_zstd, true};
    struct zstd_state *zstd = xcalloc(1, sizeof *zstd);
    *source = source_wrap(*source, &kind, zstd);
    zstd->context = ZSTD_createDCtx();
    if (!zstd->context)
        return fail_with(error, "no memory is left to decompress it");
    ZSTD_DCtx_setParameter(zstd->context, ZSTD_d_windowLogMax, ZSTD_WINDOW_LOG);
    return true;
}

static const struct compression {
    const char *magic;
    size_t magic_size;
    bool (*wrap)(struct source **source, struct error *error);
    const char *program; /* that undoes what we cannot */
} compressions[] = {
    {"\x1f\x8b", 2, source_gunzip, NULL},
    {"\x28\xb5\x2f\xfd", 4, source_unzstd, NULL},
    {"\x50\x2a\x4d\x18", 4, source_unzstd, NULL}, /* a skippable frame, as pzstd writes first */
    {"PK\3\4", 4, source_unzip, NULL},
    {"\3757zXZ", 6, NULL, "xz"},
    {"BZh9", 4, NULL, "bzip2"},
    {"\x04\x22\x4d\x18", 4, NULL, "lz4"},
};

static const struct compression *find_compression(const struct source *source)
{
    for (size_t i = 0; i < COUNT_OF(compressions); i++) {
        if (source_starts_with(source, compressions[i].magic, compressions[i].magic_size))
            return &compressions[i];
    }
    return NULL;
}

bool source_decompress(struct source **source, struct error *error)
{
    for (int layers = 0;; layers++) {
        if (!source_need(*source, LONGEST_MAGIC, error))
            return false;
        const struct compression *compression = find_compression(*source);
        if (!compression)
            return true;
        if (!compression->wrap)
            return fail_with(error, "it is compressed with %s; pipe it in through '%s -dc'",
                             compression->program, compression->program);
        if (layers == MOST_LAYERS)
            return fail_with(error, "it is over the limit of %d layers of compression",
                             MOST_LAYERS);
        if (!compression->wrap(source, error))
            return false;
    }
}
