#include "support/text_buffer.h"

#include "support/memory.h"

#include <stdlib.h>
#include <string.h>

static ssize_t append(void *cookie, const char *bytes, size_t size)
{
    struct text_buffer *buffer = cookie;
    buffer->bytes = xgrow(buffer->bytes, &buffer->capacity, buffer->size + size + 1, 1);
    memcpy(buffer->bytes + buffer->size, bytes, size);
    buffer->size += size;
    return (ssize_t)size;
}

FILE *text_buffer_open(struct text_buffer *buffer)
{
    *buffer = (struct text_buffer){.bytes = xcalloc(1, 1), .capacity = 1};
    buffer->stream = fopencookie(buffer, "w", (cookie_io_functions_t){.write = append});
    if (!buffer->stream)
        abort(); /* only when a few hundred bytes cannot be had */
    return buffer->stream;
}

char *text_buffer_close(struct text_buffer *buffer)
{
    fclose(buffer->stream);
    buffer->stream = NULL;
    return buffer->bytes;
}
