#include "benchmarks/bench.h"

#include <fcntl.h>
#include <unistd.h>

_Atomic size_t live;

double status_mib(const char *field)
{
    char text[4096] = "";
    int file = open("/proc/self/status", O_RDONLY);
    const char *line =
        file >= 0 && read(file, text, sizeof text - 1) > 0 ? strstr(text, field) : NULL;
    if (!line)
        abort();
    close(file);
    return strtod(line + strlen(field), NULL) / 1024;
}
