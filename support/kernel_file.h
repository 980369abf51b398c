/* The small text files of /proc and /sys. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

struct kernel_file {
    char text[8192]; /* its start; empty if it cannot be read */
};

/* False if the file is missing or empty. */
bool kernel_file_read(struct kernel_file *file, const char *path_format, ...)
    __attribute__((format(printf, 2, 3)));

/* The number after `key` on the first line that begins with it; 0 if there is none. */
uint64_t kernel_file_number(const struct kernel_file *file, const char *key);
