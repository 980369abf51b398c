/* Text that is built in memory with stdio. As with support/memory.h, running out of memory ends
 * the program, so no write can fail. */
#pragma once

#include <stdio.h>

struct text_buffer {
    FILE *stream;
    char *bytes; /* ends with a NUL; complete once closed, and then the caller's to free */
    size_t size, capacity;
};

/* The buffer must stay where it is until it is closed. */
FILE *text_buffer_open(struct text_buffer *buffer);

/* Returns `bytes`. */
char *text_buffer_close(struct text_buffer *buffer);
