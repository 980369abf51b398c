/* Reads a zip from the front, by its members' own headers, as a pipe allows no look at the
 * directory at its end. */
#include "libtrace/import/inflater.h"
#include "support/memory.h"

#include <stdlib.h>
#include <string.h>

enum {
    HEADER_SIZE = 30,
    SIGNATURE_SIZE = 4,
    FLAG_ENCRYPTED = 1,
    FLAG_SIZES_FOLLOW = 8, /* checksum and sizes stand in a descriptor after the data */
    METHOD_STORED = 0,
    METHOD_DEFLATED = 8,
    EXTRA_ZIP64 = 1,
    LONGEST_DESCRIPTOR = 24,
};

struct member {
    uint64_t flags, method, checksum;
    uint64_t size; /* decompressed; unknown with FLAG_SIZES_FOLLOW unless it is stored */
    bool is_zip64;
    bool is_clutter; /* a folder, or what macOS adds */
};

struct zip_state {
    z_stream stream;
    bool is_inside_member, has_met_file;
    struct member member;
    uint64_t checksum, size; /* of the member so far */
};

static bool is_clutter(struct cursor name_bytes)
{
    char *name = xasprintf("%.*s", (int)cursor_left(&name_bytes), (const char *)name_bytes.next);
    const char *slash = strrchr(name, '/');
    const char *last = slash ? slash + 1 : name;
    bool result = (slash && !*last) || strncmp(name, "__MACOSX/", strlen("__MACOSX/")) == 0 ||
                  strcmp(last, ".DS_Store") == 0;
    free(name);
    return result;
}

static uint64_t take_integer(struct cursor *cursor, size_t size)
{
    struct cursor bytes = cursor_take(cursor, size);
    return load_little_endian(bytes.next, cursor_left(&bytes));
}

static void read_extra_fields(struct cursor fields, struct member *member)
{
    while (cursor_left(&fields) > 0) {
        uint64_t id = take_integer(&fields, 2);
        struct cursor field = cursor_take(&fields, take_integer(&fields, 2));
        member->is_zip64 |= id == EXTRA_ZIP64;
        if (id == EXTRA_ZIP64 && member->size == UINT32_MAX)
            member->size = take_integer(&field, 8);
    }
}

static bool read_header(struct source *inner, struct member *member, struct error *error)
{
    if (!source_need(inner, HEADER_SIZE + 2 * UINT16_MAX, error))
        return false;
    struct cursor header = {source_data(inner), source_data(inner) + source_size(inner), false};
    *member = (struct member){0};
    cursor_take(&header, 6); /* signature, version */
    member->flags = take_integer(&header, 2);
    member->method = take_integer(&header, 2);
    cursor_take(&header, 4); /* time, date */
    member->checksum = take_integer(&header, 4);
    cursor_take(&header, 4); /* compressed size */
    member->size = take_integer(&header, 4);
    uint64_t name_size = take_integer(&header, 2);
    uint64_t extra_size = take_integer(&header, 2);
    member->is_clutter = is_clutter(cursor_take(&header, name_size));
    read_extra_fields(cursor_take(&header, extra_size), member);
    inner->taken += source_size(inner) - cursor_left(&header);
    return !header.failed || fail_with(error, "the zip is cut off inside a header");
}

static bool begin_member(struct source *source, struct error *error)
{
    struct zip_state *zip = source->state;
    const struct member *member = &zip->member;
    if (!source_need(source->inner, SIGNATURE_SIZE, error))
        return false;
    if (!source_starts_with(source->inner, "PK\3\4", SIGNATURE_SIZE)) {
        source->at_end = true;
        return zip->has_met_file || fail_with(error, "the zip holds no file");
    }
    if (!read_header(source->inner, &zip->member, error))
        return false;
    if (!member->is_clutter && zip->has_met_file)
        return fail_with(error, "the zip holds more than one file; unzip the one to read");
    if (member->flags & FLAG_ENCRYPTED)
        return fail_with(error, "the zip is encrypted; unzip it first");
    bool has_known_end =
        member->size > 0 || member->is_clutter || !(member->flags & FLAG_SIZES_FOLLOW);
    if (member->method != METHOD_DEFLATED && !(member->method == METHOD_STORED && has_known_end))
        return fail_with(error, "the zip's method of compression is not supported; unzip it first");
    zip->has_met_file |= !member->is_clutter;
    zip->is_inside_member = true;
    zip->checksum = zip->size = 0;
    inflateReset(&zip->stream);
    return true;
}

static bool end_member(struct source *source, struct error *error)
{
    struct zip_state *zip = source->state;
    struct source *inner = source->inner;
    zip->is_inside_member = false;
    if (zip->member.flags & FLAG_SIZES_FOLLOW) {
        if (!source_need(inner, LONGEST_DESCRIPTOR, error))
            return false;
        struct cursor descriptor = {source_data(inner), source_data(inner) + source_size(inner),
                                    false};
        if (source_starts_with(inner, "PK\7\10", SIGNATURE_SIZE))
            cursor_take(&descriptor, SIGNATURE_SIZE);
        zip->member.checksum = take_integer(&descriptor, 4);
        cursor_take(&descriptor, zip->member.is_zip64 || zip->size > UINT32_MAX ? 16 : 8);
        inner->taken += source_size(inner) - cursor_left(&descriptor);
        if (descriptor.failed) {
            source->at_end = source->is_cut = true;
            return true;
        }
    }
    return zip->checksum == zip->member.checksum ||
           fail_with(error, "its compressed data is damaged (the zip's checksum differs)");
}

static bool copy_stored(struct source *source, size_t room, bool *member_ended, struct error *error)
{
    const struct zip_state *zip = source->state;
    if (!source_need(source->inner, 1, error))
        return false;
    uint64_t left = zip->member.size - zip->size;
    size_t size = source_size(source->inner) < room ? source_size(source->inner) : room;
    size = size < left ? size : left;
    buffer_put_bytes(&source->buffer, source_data(source->inner), size);
    source->inner->taken += size;
    *member_ended = size == left;
    source->at_end = source->is_cut = size == 0 && left > 0;
    return true;
}

static bool fill_from_zip(struct source *source, size_t room, struct error *error)
{
    struct zip_state *zip = source->state;
    if (!zip->is_inside_member)
        return begin_member(source, error);
    size_t before = source->buffer.size;
    bool member_ended;
    if (!(zip->member.method == METHOD_STORED
              ? copy_stored(source, room, &member_ended, error)
              : source_inflate(source, &zip->stream, room, &member_ended, error)))
        return false;
    size_t size = source->buffer.size - before;
    zip->checksum = crc32(zip->checksum, source->buffer.data + before, (uInt)size);
    zip->size += size;
    if (zip->member.is_clutter) {
        source->buffer.size = before;
        source->total += size; /* it counts towards the limit on expansion all the same */
    }
    return !member_ended || end_member(source, error);
}

static void close_zip(void *state)
{
    inflateEnd(&((struct zip_state *)state)->stream);
}

bool source_unzip(struct source **source, struct error *error)
{
    static const struct source_kind kind = {fill_from_zip, close_zip, true};
    struct zip_state *zip = xcalloc(1, sizeof *zip);
    *source = source_wrap(*source, &kind, zip);
    return inflateInit2(&zip->stream, -MAX_WBITS) == Z_OK ||
           fail_with(error, "no memory is left to decompress it");
}
