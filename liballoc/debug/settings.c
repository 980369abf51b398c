#include "liballoc/debug/settings.h"

#include "liballoc/tuned/options.h"

#include <limits.h>
#include <unistd.h>

struct settings settings = {
    /* Holds the last 150,000 small frees or so. */
    .quarantine = 16 * MIB,
    /* Unwinding is most of this build's cost, and grows with every frame. */
    .stack_depth = 8,
    .leaks = 1,
    .log_descriptor = STDERR_FILENO,
};

const struct conf_key wrapper_conf_keys[] = {
    {"quarantine", CONF_BYTES, &settings.quarantine, .most = 64 * GIB},
    {"guard_pages", CONF_SWITCH, .value = &settings.guard_pages},
    {"guard_from", CONF_BYTES, &settings.guard_from, .most = 1024 * GIB},
    {"stack_depth", CONF_COUNT, &settings.stack_depth, .least = 1, .most = MOST_STACK_DEPTH},
    {"leaks", CONF_SWITCH, .value = &settings.leaks},
    {"leak_status", CONF_COUNT, &settings.leak_status, .most = UCHAR_MAX},
    {"log", CONF_SWITCH, .value = &settings.log},
    {"log_descriptor", CONF_COUNT, &settings.log_descriptor, .most = INT_MAX},
    {0},
};
