#include "liballoc/base/message.h"

#include "liballoc/base/kernel_call.h"

#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

__attribute__((format(printf, 3, 0))) static bool emit(int descriptor, const char *prefix,
                                                       const char *format, va_list arguments)
{
    char line[512];
    char *text = stpcpy(line, prefix);
    vsnprintf(text, sizeof line - distance(line, text), format, arguments);
    size_t length = strlen(line);
    line[length++] = '\n';
    for (size_t done = 0; done < length;) {
        /* Not write(): a thread must not be cancelled while it holds one of our locks. */
        long written =
            kernel_call(write, (uintptr_t)descriptor, (uintptr_t)(line + done), length - done);
        if (written >= 0) {
            done += (size_t)written;
        } else if (written != -EINTR) {
            errno = (int)-written;
            return false;
        }
    }
    return true;
}

bool write_line(int descriptor, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    bool written = emit(descriptor, "", format, arguments);
    va_end(arguments);
    return written;
}

void report(const char *format, ...)
{
    int saved_errno = errno;
    va_list arguments;
    va_start(arguments, format);
    emit(STDERR_FILENO, "liballoc: ", format, arguments);
    va_end(arguments);
    errno = saved_errno;
}

void abort_on_misuse(const void *address, const char *problem)
{
    report("%s: %p", problem, address);
    abort();
}

void abort_on_overwritten(const void *block)
{
    abort_on_misuse(block, "a freed block is overwritten");
}
