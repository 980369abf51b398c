#include "support/kernel_file.h"

#include <fcntl.h>
#include <limits.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

bool kernel_file_read(struct kernel_file *file, const char *path_format, ...)
{
    char path[PATH_MAX];
    va_list values;
    va_start(values, path_format);
    vsnprintf(path, sizeof path, path_format, values);
    va_end(values);
    int descriptor = open(path, O_RDONLY | O_CLOEXEC);
    ssize_t length = descriptor < 0 ? 0 : read(descriptor, file->text, sizeof file->text - 1);
    if (descriptor >= 0)
        close(descriptor);
    file->text[length > 0 ? length : 0] = '\0';
    return length > 0;
}

uint64_t kernel_file_number(const struct kernel_file *file, const char *key)
{
    for (const char *at = file->text; (at = strstr(at, key)); at++) {
        if (at == file->text || at[-1] == '\n')
            return strtoull(at + strlen(key), NULL, 10);
    }
    return 0;
}
