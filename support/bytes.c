#include "support/bytes.h"

#include "support/memory.h"

#include <stdlib.h>
#include <string.h>

void buffer_free(struct buffer *buffer)
{
    free(buffer->data);
    *buffer = (struct buffer){0};
}

uint8_t *buffer_reserve(struct buffer *buffer, size_t more)
{
    /* Not through xgrow: there is no need to zero the room. */
    size_t needed = buffer->size + more;
    if (!buffer->data || needed > buffer->capacity) {
        buffer->capacity = needed > 2 * buffer->capacity ? needed : 2 * buffer->capacity;
        buffer->data = xreallocarray(buffer->data, buffer->capacity, 1);
    }
    return buffer->data + buffer->size;
}

void buffer_put_bytes(struct buffer *buffer, const void *bytes, size_t size)
{
    if (size > 0)
        memcpy(buffer_reserve(buffer, size), bytes, size);
    buffer->size += size;
}

void buffer_put_string(struct buffer *buffer, const char *text)
{
    size_t length = strlen(text);
    buffer_put_number(buffer, length);
    buffer_put_bytes(buffer, text, length);
}

void buffer_put_strings(struct buffer *buffer, const char *const *list)
{
    size_t count = 0;
    while (list && list[count])
        count++;
    buffer_put_number(buffer, count);
    for (size_t i = 0; i < count; i++)
        buffer_put_string(buffer, list[i]);
}

struct cursor buffer_cursor(struct buffer *buffer)
{
    const uint8_t *end = buffer_reserve(buffer, 0);
    return (struct cursor){buffer->data, end, false};
}

static uint64_t fail(struct cursor *cursor)
{
    cursor->next = cursor->end;
    cursor->failed = true;
    return 0;
}

uint64_t cursor_long_number(struct cursor *cursor)
{
    uint64_t number = 0;
    for (unsigned shift = 0; cursor->next != cursor->end; shift += 7) {
        uint64_t byte = *cursor->next++;
        if (shift == 63 && byte > 1)
            break;
        number |= (byte & 0x7f) << shift;
        if (byte < 0x80)
            return number;
    }
    return fail(cursor);
}

uint64_t cursor_number_to(struct cursor *cursor, uint64_t most)
{
    uint64_t number = cursor_number(cursor);
    return number <= most ? number : fail(cursor);
}

struct cursor cursor_take(struct cursor *cursor, uint64_t size)
{
    if (size > cursor_left(cursor))
        size = fail(cursor);
    cursor->next += size;
    return (struct cursor){cursor->next - size, cursor->next, false};
}

char *cursor_string(struct cursor *cursor)
{
    struct cursor bytes = cursor_take(cursor, cursor_number(cursor));
    return memcpy(xcalloc(cursor_left(&bytes) + 1, 1), bytes.next, cursor_left(&bytes));
}

char **cursor_strings(struct cursor *cursor)
{
    size_t count = cursor_number_to(cursor, cursor_left(cursor));
    char **list = xcalloc(count + 1, sizeof *list);
    for (size_t i = 0; i < count && !cursor->failed; i++)
        list[i] = cursor_string(cursor);
    return list;
}

void strings_free(char **list)
{
    for (size_t i = 0; list && list[i]; i++)
        free(list[i]);
    free(list);
}

uint64_t load_little_endian(const uint8_t *bytes, size_t size)
{
    uint64_t value = 0;
    while (size > 0)
        value = value << 8 | bytes[--size];
    return value;
}

void store_little_endian(uint8_t *bytes, size_t size, uint64_t value)
{
    for (size_t i = 0; i < size; i++, value >>= 8)
        bytes[i] = (uint8_t)value;
}
