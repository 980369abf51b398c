/* The debug build's own keys of LIBALLOC_CONF. The tuned allocator reads them along with its own,
 * before it serves its first block, and they are fixed from then on. */
#pragma once

#include "liballoc/base/compiler.h"

enum {
    MOST_STACK_DEPTH = 64
};

struct settings {
    size_t quarantine;
    size_t guard_pages;
    size_t guard_from;
    size_t stack_depth;
    size_t leaks;
    size_t leak_status;
    size_t log;
    size_t log_descriptor;
    bool may_ask_residency; /* no key: false under a seccomp filter */
};

extern INTERNAL struct settings settings;
