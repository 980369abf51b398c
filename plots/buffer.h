/* Text that is built in memory with stdio. As with support/memory.h, running out of memory ends
 * the program, so no write can fail. */
#pragma once

#include <stdio.h>

struct buffer {
    FILE *stream;
    char *bytes; /* ends with a NUL; complete once closed, and then the caller's to free */
    size_t size, capacity;
};

/* The buffer must stay where it is until it is closed. */
FILE *buffer_open(struct buffer *buffer);

/* Returns `bytes`. */
char *buffer_close(struct buffer *buffer);
