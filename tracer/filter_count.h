/* The seccomp filters that a process is under. Nobody can read them, but the recorder can try them,
 * and tell the tracer by their number that it has gained none since. */
#pragma once

#include <fcntl.h>
#include <stdint.h>
#include <string.h>
#include <unistd.h>

#define UNKNOWN_FILTERS UINT64_MAX

/* It does not allocate. Linux gives the number from 5.9. */
static inline uint64_t count_seccomp_filters(void)
{
    static const char key[] = "\nSeccomp_filters:\t";
    static char status[8192];
    int file = open("/proc/self/status", O_RDONLY | O_CLOEXEC | O_NONBLOCK);
    if (file < 0)
        return UNKNOWN_FILTERS;
    ssize_t length = read(file, status, sizeof status - 1);
    close(file);
    status[length > 0 ? length : 0] = '\0';
    if (strstr(status, "\nSeccomp:\t0\n"))
        return 0;
    const char *digit = strstr(status, key);
    if (!digit)
        return UNKNOWN_FILTERS;
    uint64_t count = 0;
    for (digit += sizeof key - 1; *digit >= '0' && *digit <= '9'; digit++)
        count = count * 10 + (uint64_t)(*digit - '0');
    return count;
}
