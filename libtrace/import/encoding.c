#include "libtrace/import/source.h"

#include "support/memory.h"

#include <errno.h>
#include <iconv.h>

enum {
    LONGEST_CHARACTER = 4
};

/* Logs begin with a byte-order mark or with ASCII, whose zero bytes give the encoding away. In a
 * pattern, 'a' stands for any byte but zero. */
static const struct encoding {
    const char *name;
    size_t unit;
    uint8_t marked[LONGEST_CHARACTER], unmarked[LONGEST_CHARACTER];
} encodings[] = {
    {"UTF-32LE", 4, {0xff, 0xfe, 0, 0}, {'a', 0, 0, 0}},
    {"UTF-32BE", 4, {0, 0, 0xfe, 0xff}, {0, 0, 0, 'a'}},
    {"UTF-16LE", 2, {0xff, 0xfe}, {'a', 0, 'a', 0}},
    {"UTF-16BE", 2, {0xfe, 0xff}, {0, 'a', 0, 'a'}},
};

struct decoder {
    iconv_t converter;
    size_t unit;
};

static bool is_in(const struct source *source, const struct encoding *encoding)
{
    bool fits_pattern = source_size(source) >= LONGEST_CHARACTER;
    for (size_t i = 0; fits_pattern && i < LONGEST_CHARACTER; i++)
        fits_pattern = !source_data(source)[i] == !encoding->unmarked[i];
    return fits_pattern || source_starts_with(source, encoding->marked, encoding->unit);
}

static bool fill_decoded(struct source *source, size_t room, struct error *error)
{
    const struct decoder *decoder = source->state;
    struct source *inner = source->inner;
    if (!source_need(inner, LONGEST_CHARACTER, error))
        return false;
    char *in = (char *)source_data(inner);
    char *out = (char *)source->buffer.data + source->buffer.size;
    size_t in_left = source_size(inner);
    size_t out_left = room - 1; /* keeps a byte for the '?' */
    bool is_invalid =
        iconv(decoder->converter, &in, &in_left, &out, &out_left) == (size_t)-1 && errno == EILSEQ;
    /* A character that the end of the file cuts is dropped. */
    source->at_end = !is_invalid && in_left == source_size(inner);
    inner->taken += source_size(inner) - in_left;
    source->buffer.size += room - 1 - out_left;
    if (is_invalid) {
        buffer_put_bytes(&source->buffer, "?", 1);
        inner->taken += decoder->unit < in_left ? decoder->unit : in_left;
    }
    return true;
}

static void close_decoder(void *state)
{
    iconv_close(((struct decoder *)state)->converter);
}

bool source_decode_text(struct source **source, struct error *error)
{
    static const struct source_kind kind = {fill_decoded, close_decoder, false};
    if (!source_need(*source, LONGEST_CHARACTER, error))
        return false;
    for (size_t i = 0; i < COUNT_OF(encodings); i++) {
        if (!is_in(*source, &encodings[i]))
            continue;
        iconv_t converter = iconv_open("UTF-8", encodings[i].name);
        if ((intptr_t)converter == -1)
            return fail_errno(error, "cannot convert it from %s", encodings[i].name);
        struct decoder *decoder = xcalloc(1, sizeof *decoder);
        *decoder = (struct decoder){converter, encodings[i].unit};
        *source = source_wrap(*source, &kind, decoder);
        break;
    }
    return true;
}
