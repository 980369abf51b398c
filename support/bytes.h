/* The trace format's primitives: unsigned LEB128 numbers and counted strings, appended to a growing
 * buffer or taken from a bounded cursor. A cursor never reads past its end: it turns `failed` and
 * gives zeros from then on, so that callers check once, after a group of reads. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define NUMBER_MAX_BYTES 10

/* A zeroed buffer is empty. */
struct buffer {
    uint8_t *data;
    size_t size, capacity;
};

struct cursor {
    const uint8_t *next, *end;
    bool failed;
};

void buffer_free(struct buffer *buffer);

/* Makes room for `more` bytes and returns where they go. The size stays as it was. */
uint8_t *buffer_reserve(struct buffer *buffer, size_t more);

void buffer_put_bytes(struct buffer *buffer, const void *bytes, size_t size);
void buffer_put_string(struct buffer *buffer, const char *text);

/* A count, then each string of the NULL-terminated list. NULL is an empty list. */
void buffer_put_strings(struct buffer *buffer, const char *const *list);

/* Into room for NUMBER_MAX_BYTES. Returns where it ends. */
static inline uint8_t *store_number(uint8_t *out, uint64_t number)
{
    for (; number >= 0x80; number >>= 7)
        *out++ = (uint8_t)(number | 0x80);
    *out++ = (uint8_t)number;
    return out;
}

static inline void buffer_put_number(struct buffer *buffer, uint64_t number)
{
    if (buffer->capacity - buffer->size < NUMBER_MAX_BYTES)
        buffer_reserve(buffer, NUMBER_MAX_BYTES);
    buffer->size = (size_t)(store_number(buffer->data + buffer->size, number) - buffer->data);
}

/* Valid until the buffer changes. */
struct cursor buffer_cursor(struct buffer *buffer);

static inline size_t cursor_left(const struct cursor *cursor)
{
    return (size_t)(cursor->end - cursor->next);
}

uint64_t cursor_long_number(struct cursor *cursor);

static inline uint64_t cursor_number(struct cursor *cursor)
{
    if (cursor->next != cursor->end && *cursor->next < 0x80)
        return *cursor->next++;
    return cursor_long_number(cursor);
}

/* A number above `most` is a failure. */
uint64_t cursor_number_to(struct cursor *cursor, uint64_t most);

/* The next `size` bytes, as a cursor of their own; an empty one on failure. */
struct cursor cursor_take(struct cursor *cursor, uint64_t size);

/* For the caller to free. Never NULL. */
char *cursor_string(struct cursor *cursor);
char **cursor_strings(struct cursor *cursor);

/* Frees a NULL-terminated list with its strings. NULL is allowed. */
void strings_free(char **list);

/* Small differences of either sign become small numbers: 0, -1, 1, -2... */
static inline uint64_t zigzag(uint64_t difference)
{
    return difference << 1 ^ -(difference >> 63);
}

static inline uint64_t unzigzag(uint64_t number)
{
    return number >> 1 ^ -(number & 1);
}

/* An integer of `size` bytes, least significant first. */
uint64_t load_little_endian(const uint8_t *bytes, size_t size);
void store_little_endian(uint8_t *bytes, size_t size, uint64_t value);
